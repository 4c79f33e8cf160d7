version: 1
description: Two tones at once, also closer than one bin, each keeping its number in the column tone
params:
  window: null  # samples, or "2s", "40cycles"; by default chosen from the signal
  hop: null     # by default half a window
  band: null    # [low, high] in Hz
  cycles: 40    # of the stronger tone in a chosen window
  offset: true
  smooth: null  # a time constant, such as "2s"
inputs: {in: window}
outputs: {out: smoothing}
blocks:
  window: {type: window, length: $window, hop: $hop, band: $band, cycles: $cycles}
  fit: {type: two_tone_solve, band: $band, offset: $offset}
  smoothing: {type: recursive_smoothing, smooth: $smooth}
connect:
  - window -> fit -> smoothing
