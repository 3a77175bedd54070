# Mittal, Sherry, Ratnasamy and Shenker, "How to Improve your Network Performance by Asking your Provider for
# Worse Service", section 4.1, on one link. Compare with `--set flows.0.rc3=false`.
# The sizes are those of the authors' model. The weights are weir's own: the paper does not print its distribution.
description: RC3 at 30% load, with Poisson arrivals of mixed sizes
duration: 32s
warmup: 1s
links:
  - {name: core, rate: 1gbit}
flows:
  - name: web
    cc: reno
    rc3: true
    rtt: 40ms
    initial_window: 4
    arrivals: 205/s
    stop: 31s
    size:
      - {size: 1460, weight: 20}
      - {size: 4380, weight: 20}
      - {size: 7300, weight: 12}
      - {size: 10220, weight: 12}
      - {size: 58400, weight: 10}
      - {size: 105120, weight: 8}
      - {size: 200020, weight: 7}
      - {size: 389820, weight: 6}
      - {size: 1733020, weight: 2}
      - {size: 3076220, weight: 3}
