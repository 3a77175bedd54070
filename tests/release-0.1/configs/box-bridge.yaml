# For `weir box`: 100 Mbit/s and a round trip of 40 ms between two interfaces that exist already.
ports:
  - interface: veth-a
    egress: {rate: 100mbit, delay: 20ms}
  - interface: veth-b
    egress: {rate: 100mbit, delay: 20ms, buffer: 500kB}
metrics: 127.0.0.1:9347
