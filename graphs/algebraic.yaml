version: 1
description: The published algebraic estimators (Propositions 3 and 4), for one or two cycles a window
params:
  window: null   # samples, or "200ms", "1.2cycles"; by default chosen from the signal
  hop: null      # by default half a window
  band: null     # [low, high] in Hz
  cycles: 1.2    # in a chosen window
  k: 0           # the frequency's kernel is (1 - tau)^(mu + 4) tau^(k + 4)
  mu: 0          # above -1
  rule: exact    # or trapezoid, simpson
  root: mean     # or printed, consistent
  nu: null       # the forgetting factor in (0, 1]; by default five windows are remembered
  smooth: null   # the same as a time constant, such as "2s"
inputs: {in: window}
outputs: {out: amplitude}
blocks:
  window: {type: window, length: $window, hop: $hop, band: $band, cycles: $cycles}
  projection: {type: integral_projection, proposition: 3, k: $k, mu: $mu, rule: $rule}
  quadratic: {type: quadratic_solve, root: $root}
  smoothing: {type: recursive_smoothing, nu: $nu, smooth: $smooth}
  amplitude:
    type: linear_solve
    kernels: {proposition: 4, mu: $mu, rule: $rule, band: $band}
connect:
  - window -> projection -> quadratic -> smoothing -> amplitude.estimates
  - window -> amplitude.in
