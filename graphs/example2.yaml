version: 1
description: The paper's second experiment, with coarse sampling and a bias; draws example2.png
params:
  figure: example2.png
  seed: 1
  noise: 0.01
  bias: 0.25             # added to the last third
  nu: 1
  rule: trapezoid
  known_frequency: null  # in Hz, for Propositions 4 and 8 in place of the estimate
blocks:
  experiment:
    graph: example1
    title: "Example 2: a sample every 2π·10⁻² s, noise 0.01, and a bias after 2π"
    rate: 15.915494309189533  # 1 / (2π·10⁻²)
    window_3: 13
    window_4: 13
    window_8: 16
    derivative: 1
    figure: $figure
    seed: $seed
    noise: $noise
    bias: $bias
    nu: $nu
    rule: $rule
    known_frequency: $known_frequency
