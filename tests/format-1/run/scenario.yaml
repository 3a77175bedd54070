name: stored
duration: 1s
warmup: 0s
seed: 1
interval: 250ms
mtu: 1500
workers: auto
links:
- name: core
  rate: 5mbit
  overhead: 0B
  delay: 0s
  jitter: 0s
  reorder: false
  buffer: 1bdp
  loss: 0.01
  priorities:
  - 1
  - 2
  - 3
  - 4
  queue: fifo
  ecn: false
  xcp:
    limiter: weighted
    estimator: bloom
    alpha: 0.4
    beta: 0.226
    gamma: 0.1
    min_interval: 5ms
    max_interval: 1s
    allowed_queue: 2ms
    p_drop: 0.001
    i_drop: 1.0001
    d_drop: 0.9999
    threshold: 0.97
    window: 500ms
    levels: 4
    bins: 65536
    lasting: true
    zombies: 1000
    replace: 0.25
    sample: 1
flows:
- name: xcp
  cc: xcp
  stack: weir
  count: 1
  rtt: 20ms
  path:
  - core
  direction: forward
  start: 0s
  stagger: 0s
  initial_window: 10
  line_rate: 10mbit
  pacing: true
  rc3: false
  dscp: 0
  ecn: false
  params:
    aging: 0.5
    beta: 0.5
    held_below: 0.1
    outgrown: 2
- name: reno
  cc: reno
  stack: weir
  count: 1
  rtt: 20ms
  path:
  - core
  direction: forward
  start: 0s
  stagger: 0s
  size: 9kB
  initial_window: 10
  line_rate: 10mbit
  pacing: false
  rc3: false
  dscp: 0
  ecn: false
  params:
    alpha: 1
    beta: 0.5
