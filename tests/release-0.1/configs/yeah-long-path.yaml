# Baiocchi, Castellani and Vacirca, "YeAH-TCP: Yet Another Highspeed TCP", section V.A, at one of its RTTs.
description: YeAH fills a long, slightly lossy path and keeps its queue short
duration: 120s
warmup: 30s
links:
  - {name: core, rate: 500mbit, loss: 5e-7}
flows:
  - {cc: yeah, rtt: 200ms, initial_ssthresh: 4166}
