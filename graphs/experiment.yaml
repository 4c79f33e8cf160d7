version: 1
description: The paper's test signal through its estimators and the default tracker; the body of example1 and example2
params:
  figure: null
  title: ""
  log: false                     # draw the errors' sizes on a logarithmic axis
  seed: 1
  noise: 0.1
  bias: 0                        # added to the last third
  rate: 636.6197723675814
  frequency: 1.5915494309189535  # ω = 10
  amplitude: [[3.141592653589793, 1], [6.283185307179586, 2]]
  phase: 0.7853981633974483      # π / 4
  window_3: 451                  # m + 1 samples, for each proposition
  window_4: 501
  window_8: 501
  derivative: 0                  # of Proposition 8's functions
  nu: 1
  rule: trapezoid
  root: mean                     # behind the frequency that Propositions 4 and 8 are given
  known_frequency: null          # in Hz, in place of that frequency
blocks:
  tone:
    type: sine
    frequency: $frequency
    amplitude: $amplitude
    phase: $phase
    rate: $rate
    duration: 9.4248  # up to 3π, that sample included
  noisy: {type: noise, std: $noise, mean: $bias, mean_start: 6.2832, seed: $seed}

  window_3: {type: window, length: $window_3, hop: 1}
  projection: {type: integral_projection, proposition: 3, k: 0, mu: 0, rule: $rule}
  plus_root: {type: quadratic_solve, root: printed}
  proposition_3: {type: recursive_smoothing, nu: $nu}
  mean_root: {type: quadratic_solve, root: mean}
  mean_of_roots: {type: recursive_smoothing, nu: $nu}
  chosen_root: {type: quadratic_solve, root: $root}
  chosen: {type: recursive_smoothing, nu: $nu}

  window_4: {type: window, length: $window_4, hop: 1}
  proposition_4:
    type: linear_solve
    kernels: {proposition: 4, mu: 0, rule: $rule, frequency: $known_frequency}

  window_8: {type: window, length: $window_8, hop: 1}
  proposition_8:
    type: linear_solve
    kernels:
      proposition: 8
      functions:
        - {mu: 3, kappa: 2, derivative: $derivative}
        - {mu: 2, kappa: 3, derivative: $derivative}
        - {mu: 3, kappa: 4, derivative: $derivative}
        - {mu: 4, kappa: 3, derivative: $derivative}
      rule: $rule
      frequency: $known_frequency

  tracker: {graph: tracker, window: $window_8, hop: 1}

  errors:
    type: error_sink
    path: $figure
    title: $title
    frequency: $frequency
    amplitude: $amplitude
    phase: $phase
    at: start
    log: $log
    compare:
      frequency: [default_tracker, proposition_3, mean_of_roots]
      amplitude: [default_tracker, proposition_4, proposition_8]
      phase: [default_tracker, proposition_4, proposition_8]
connect:
  - tone -> noisy -> errors.signal
  - noisy -> window_3 -> projection -> plus_root -> proposition_3 -> errors.proposition_3
  - projection -> mean_root -> mean_of_roots -> errors.mean_of_roots
  - projection -> chosen_root -> chosen
  - noisy -> window_4 -> proposition_4.in
  - chosen -> proposition_4.estimates -> errors.proposition_4
  - noisy -> window_8 -> proposition_8.in
  - chosen -> proposition_8.estimates -> errors.proposition_8
  - noisy -> tracker -> errors.default_tracker
