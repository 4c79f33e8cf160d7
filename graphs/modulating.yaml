version: 1
description: The published modulating-function estimators (Propositions 7 and 8), for one or two cycles a window
params:
  window: null     # samples, or "200ms", "1.5cycles"; by default chosen from the signal
  hop: null        # by default half a window
  band: null       # [low, high] in Hz
  cycles: 1.5      # in a chosen window; 2 suits a drift of degree 2 or 3
  function: null   # for the frequency: {mu: 4, kappa: 4} or {polynomial: [c0, c1, ...]}
  functions: null  # four such, for amplitude and phase
  offset: null     # differentiate the functions to reject an offset; by default all but your own
  drift: 0         # the degree of that offset's polynomial in time
  rule: exact      # or trapezoid, simpson
  root: mean       # or printed, consistent
  nu: null         # the forgetting factor in (0, 1]; by default five windows are remembered
  smooth: null     # the same as a time constant, such as "2s"
inputs: {in: window}
outputs: {out: amplitude}
blocks:
  window: {type: window, length: $window, hop: $hop, band: $band, cycles: $cycles}
  projection:
    type: integral_projection
    proposition: 7
    function: $function
    offset: $offset
    drift: $drift
    rule: $rule
  quadratic: {type: quadratic_solve, root: $root}
  smoothing: {type: recursive_smoothing, nu: $nu, smooth: $smooth}
  amplitude:
    type: linear_solve
    kernels:
      proposition: 8
      functions: $functions
      offset: $offset
      drift: $drift
      rule: $rule
      band: $band
connect:
  - window -> projection -> quadratic -> smoothing -> amplitude.estimates
  - window -> amplitude.in
