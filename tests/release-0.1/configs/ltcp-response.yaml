# draft-bhandarkar-ltcp-00, section 4.2: a mean window of sqrt(4.5 K / p), which is 1,775 packets in layer 7.
description: LTCP's window under periodic loss, on a link that never queues
duration: 200s
warmup: 100s
links:
  - {name: path, loss: {every: 100000}}
flows:
  - {cc: ltcp, rtt: 100ms, initial_ssthresh: 1000}
