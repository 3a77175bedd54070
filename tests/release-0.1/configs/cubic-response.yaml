# draft-ietf-tcpm-cubic-02, Table 1: a mean window of 1,054 packets at a loss rate of 1e-5 and 100 ms.
description: CUBIC's window under periodic loss, on a link that never queues
duration: 200s
warmup: 100s
links:
  - {name: path, loss: {every: 100000}}
flows:
  # The table's model has no fast convergence. Without it the window nears its steady state very slowly,
  # so the flow starts close by.
  - cc: cubic
    rtt: 100ms
    initial_window: 840
    initial_ssthresh: 840
    params: {fast_convergence: false, w_max: 1200}
