# López Pacheco, Lefèvre and Pham, "Lightweight Fairness Solutions for XCP and TCP Cohabitation", Figure 2.
# The paper's text gives this run no rate or RTT, so it has those of Figure 3(b).
description: Without a limiter, two TCP flows starve one XCP flow
duration: 40s
links:
  - {name: core, rate: 1gbit, xcp: {limiter: none}}
flows:
  - {name: xcp, cc: xcp, rtt: 100ms}
  - {name: tcp, cc: reno, count: 2, rtt: 100ms, start: 10s}
