# Mittal, Sherry, Ratnasamy and Shenker, "How to Improve your Network Performance by Asking your Provider for
# Worse Service", section 4, with the network of the authors' ns-3 release. Compare with `--set flows.0.rc3=false`.
# The rates are such that every link carries the same load of data: 30% here, 10% at 4400/s and 50% at 22000/s.
# As in the authors' runs, the flows that are still running after 5 s do not count.
# The sizes are the authors'. The paper does not print their weights, so these are inferred.
description: RC3 on the Internet2 backbone, with 100 hosts at 30% load
duration: 5s
warmup: 2s
x-core: &core {delay: 10ms, buffer: 5MB, xcp: false}
links:
  - {between: [r0, r1], rate: 5556mbit, <<: *core}
  - {between: [r0, r2], rate: 7778mbit, <<: *core}
  - {between: [r0, r3], rate: 14445mbit, <<: *core}
  - {between: [r1, r2], rate: 3334mbit, <<: *core}
  - {between: [r2, r4], rate: 3334mbit, <<: *core}
  - {between: [r1, r5], rate: 5556mbit, <<: *core}
  - {between: [r4, r5], rate: 1112mbit, <<: *core}
  - {between: [r3, r5], rate: 3334mbit, <<: *core}
  - {between: [r3, r4], rate: 5556mbit, <<: *core}
  - {between: [r5, r6], rate: 4445mbit, <<: *core}
  - {between: [r3, r6], rate: 10000mbit, <<: *core}
  - {between: [r3, r7], rate: 14445mbit, <<: *core}
  - {between: [r7, r8], rate: 1112mbit, <<: *core}
  - {between: [r6, r8], rate: 8889mbit, <<: *core}
  - {between: [r8, r9], rate: 2223mbit, <<: *core}
  - {between: [r7, r9], rate: 7778mbit, <<: *core}
hosts:
  # A host's own queue is as good as unbounded, and the router's port towards it holds 5 MB.
  - {name: pc, at: "*", count: 10, rate: 1gbit, delay: 1ms, buffer: 2GB, reverse: {buffer: 5MB}, xcp: false}
flows:
  - name: web
    cc: reno
    rc3: true
    initial_window: 4
    from: pc
    to: pc
    apart: true
    arrivals: 13200/s
    size:
      - {size: 1460, weight: 50}
      - {size: 2920, weight: 10}
      - {size: 4380, weight: 10}
      - {size: 7300, weight: 5}
      - {size: 10220, weight: 5}
      - {size: 58400, weight: 1.25}
      - {size: 105120, weight: 1.25}
      - {size: 200020, weight: 2.5}
      - {size: 389820, weight: 5}
      - {size: 1733020, weight: 5}
      - {size: 3076220, weight: 5}
