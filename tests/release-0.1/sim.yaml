description: A run in which every figure applies
duration: 2s
links:
  - {name: core, rate: 10mbit}
flows:
  - {name: xcp, cc: xcp, rtt: 10ms}
  - {name: tcp, cc: cubic, rtt: 10ms}
  - {name: short, cc: reno, rtt: 10ms, size: 9kB, arrivals: 10/s}
  - {name: worse, cc: none, rate: 1mbit, dscp: 1, rtt: 10ms}
  - {name: back, cc: xcp, rtt: 10ms, direction: reverse}
events:
  - {at: 1s, rate: 20mbit}
