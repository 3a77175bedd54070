# For `weir box`: the gateway of two subnets. The interfaces need no addresses in the kernel.
ports:
  - interface: veth-a
    addresses: [198.18.1.1/24, "fd00:1::1/64"]
  - interface: veth-b
    addresses: [198.18.2.1/24, "fd00:2::1/64"]
    egress: {rate: 50mbit, delay: 40ms, queue: fq_codel, ecn: true}
routes:
  - {to: default, via: 198.18.2.2}
