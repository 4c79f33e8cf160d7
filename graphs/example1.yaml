version: 1
description: The paper's first experiment, with fine sampling and strong noise; draws example1.png
params:
  figure: example1.png
  seed: 8                # the SNR is 20.89 ± 0.07 dB over seeds; this one gives the paper's 20.8
  noise: 0.1
  nu: 1
  rule: trapezoid
  root: mean             # or printed: behind the frequency that Propositions 4 and 8 are given
  known_frequency: null  # in Hz, in place of that frequency
blocks:
  experiment:
    graph: experiment
    title: "Example 1: a sample every 5π·10⁻⁴ s"
    rate: 636.6197723675814  # 1 / (5π·10⁻⁴)
    window_3: 451            # m + 1
    window_4: 501
    window_8: 501
    figure: $figure
    seed: $seed
    noise: $noise
    nu: $nu
    rule: $rule
    root: $root
    known_frequency: $known_frequency
