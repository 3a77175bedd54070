description: XCP gives equal shares to flows of unequal round trips, with no queue
duration: 30s
warmup: 10s
links:
  - {name: core, rate: 100mbit}
flows:
  - {name: 20ms, cc: xcp, rtt: 20ms}
  - {name: 40ms, cc: xcp, rtt: 40ms}
  - {name: 80ms, cc: xcp, rtt: 80ms}
  - {name: 160ms, cc: xcp, rtt: 160ms}
