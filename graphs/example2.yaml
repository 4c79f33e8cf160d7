version: 1
description: The paper's second experiment, with coarse sampling and a bias; draws example2.png
params:
  figure: example2.png
  seed: 1
  noise: 0.01
  bias: 0.25             # added to the last third
  nu: 1
  rule: trapezoid
  root: mean             # or printed: behind the frequency that Propositions 4 and 8 are given
  known_frequency: null  # in Hz, in place of that frequency
blocks:
  experiment:
    graph: experiment
    title: "Example 2: a sample every 2π·10⁻² s, and a bias after 2π"
    log: true
    rate: 15.915494309189533  # 1 / (2π·10⁻²)
    window_3: 13              # m + 1
    window_4: 13
    window_8: 16
    derivative: 1
    bias: $bias
    figure: $figure
    seed: $seed
    noise: $noise
    nu: $nu
    rule: $rule
    root: $root
    known_frequency: $known_frequency
