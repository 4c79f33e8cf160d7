version: 1
description: For track on IQ samples. One carrier among other signals, with its drift in Hz/s
params:
  window: 100ms
  offset: true    # a receiver's spike at 0 Hz
  harmonics: 1
  rocof: true     # Doppler shift and a warming oscillator
  taper: true     # keeps out the stations outside --band
