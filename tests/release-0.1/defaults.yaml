# Each controller, queue and loss model, with as few keys as it needs.
links:
  - {name: plain, rate: 100mbit}
  - {name: codel, rate: 100mbit, xcp: false, queue: codel, loss: 0.1%}
  - {name: fq_codel, rate: 100mbit, xcp: false, queue: fq_codel, loss: {every: 1000}}
  - {name: pie, rate: 100mbit, xcp: false, queue: pie, loss: {gilbert: {p: 1%, r: 25%}}}
  - {name: red, rate: 100mbit, xcp: false, queue: red}
flows:
  - {cc: reno, rtt: 40ms, rc3: true, size: 1MB}
  - {cc: cubic, rtt: 40ms}
  - {cc: ltcp, rtt: 40ms}
  - {cc: yeah, rtt: 40ms}
  - {cc: xcp, rtt: 40ms}
