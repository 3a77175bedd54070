description: A worse-service flood fills an idle link, and yields all of it to a normal flow
duration: 20s
warmup: 1s
links:
  - {name: core, rate: 100mbit}
flows:
  - {name: flood, cc: none, rate: 200mbit, dscp: 1, rtt: 40ms}
  - {name: normal, cc: cubic, rtt: 40ms, start: 5s, stop: 15s}
