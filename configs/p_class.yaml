version: 1
description: For the synchrophasor graph. Class P (protection) answers fast
params:
  performance: P
  nominal: 50      # Hz
