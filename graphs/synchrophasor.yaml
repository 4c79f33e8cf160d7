version: 1
description: Synchrophasors, frequency and ROCOF of grid voltages or currents, class P or M
params:
  performance: P   # P answers fast; M rejects interference
  nominal: 50      # Hz
  reports: null    # a second; by default one a nominal cycle
  phases: auto     # channel names of phases A, B and C; auto: an input of three channels; or none
inputs: {in: sequence}
outputs: {out: phasor}
blocks:
  sequence: {type: positive_sequence, phases: $phases}
  phasor: {type: phasor, performance: $performance, nominal: $nominal, reports: $reports}
connect:
  - sequence -> phasor
