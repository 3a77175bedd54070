# López Pacheco, Lefèvre and Pham, "Lightweight Fairness Solutions for XCP and TCP Cohabitation", Figure 4(a).
# For Figure 4(b), set both RTTs to 100ms.
description: Three TCP flows join ten XCP flows under the paper's limiter, which inspects half the packets
duration: 110s
links:
  - name: core
    rate: 1gbit
    xcp: {limiter: pdrop, per: packet, estimator: zombie, sample: 50%}
flows:
  - {name: xcp, cc: xcp, count: 10, rtt: 20ms}
  - {name: tcp, cc: reno, count: 3, rtt: 20ms, start: 10s, stagger: 20s}
