# Mittal, Sherry, Ratnasamy and Shenker, "How to Improve your Network Performance by Asking your Provider for
# Worse Service", section 3.
description: On an idle path, RC3 sends in one round trip what slow start spreads over eight
duration: 10s
links:
  - {name: core, rate: 1gbit}
x-flow: &flow {cc: reno, rtt: 40ms, size: 1MB, initial_window: 4, count: 9, stagger: 1s}
flows:
  - {<<: *flow, name: reno}
  - {<<: *flow, name: rc3, rc3: true, start: 600ms}
