description: Linux TCP starves XCP, until the box holds it to its share
duration: 30s
warmup: 1s
links:
  - name: core
    rate: 100mbit
    buffer: 1bdp
    xcp: {limiter: none, per: packet}    # `per` takes effect with pdrop
flows:
  - {name: xcp, cc: xcp, count: 4, rtt: 40ms}
  - {name: linux, cc: cubic, stack: kernel, count: 2, rtt: 40ms, start: 5s}
events:
  - {at: 13s, link: core, xcp: {limiter: pdrop}}
  - {at: 21s, link: core, xcp: {limiter: weighted}}
