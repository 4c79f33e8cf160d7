version: 1
description: A mains monitor for 50 or 60 Hz. One row a second, with ROCOF and THD.
params:
  window: 1s
  hop: 1s
  band: [42, 68]
  rocof: true
