description: Four CUBIC flows fill a deep buffer, until PIE and then FQ-CoDel take over
duration: 30s
warmup: 2s
links:
  - {name: core, rate: 50mbit, buffer: 4bdp}
flows:
  - {cc: cubic, count: 4, rtt: 40ms}
events:
  - {at: 10s, queue: pie}
  - {at: 20s, queue: fq_codel}
