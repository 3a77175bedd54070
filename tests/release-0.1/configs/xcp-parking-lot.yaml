description: XCP over five bottlenecks in series, each with traffic of its own
duration: 30s
warmup: 10s
x-hop: &hop {rate: 100mbit, delay: 10ms}
x-cross: &cross {cc: xcp, count: 5}
links:
  - {<<: *hop, name: a}
  - {<<: *hop, name: b}
  - {<<: *hop, name: c, rate: 50mbit}
  - {<<: *hop, name: d}
  - {<<: *hop, name: e}
flows:
  - {<<: *cross, name: through}
  - {<<: *cross, name: back, direction: reverse}
  - {<<: *cross, name: a, path: [a]}
  - {<<: *cross, name: b, path: [b]}
  - {<<: *cross, name: c, path: [c]}
  - {<<: *cross, name: d, path: [d]}
  - {<<: *cross, name: e, path: [e]}
