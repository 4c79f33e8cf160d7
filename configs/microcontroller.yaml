version: 1
description: For track serial:DEVICE. ADC counts from a small board, with a bias that may wander
params:
  window: 1s
  hop: 250ms
  drift: 1        # the bias follows the supply and the temperature
