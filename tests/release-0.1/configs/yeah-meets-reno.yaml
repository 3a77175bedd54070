# Baiocchi, Castellani and Vacirca, "YeAH-TCP: Yet Another Highspeed TCP", Figure 1(b).
description: YeAH notices a Reno flow, and shares the link as Reno would
duration: 300s
warmup: 100s
links:
  - {name: core, rate: 100mbit, buffer: 333p}
flows:
  - {cc: yeah, rtt: 40ms}
  - {cc: reno, rtt: 40ms, start: 5s}
