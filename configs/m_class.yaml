version: 1
description: For the synchrophasor graph. Class M (measurement) rejects interference
params:
  performance: M
  nominal: 50      # Hz
