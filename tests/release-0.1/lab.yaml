description: A run that has every metric, and is slow enough to disturb no other test
duration: 60s
interval: 100ms
links:
  - {name: core, rate: 1mbit, buffer: 20p}
flows:
  - {name: xcp, cc: xcp, rtt: 20ms}
  - {name: tcp, cc: reno, rtt: 20ms}
  - {name: program, rtt: 20ms, client: "sleep 60"}
