version: 1
description: A 50.02 Hz tone that swells from 1 to 2 and fades to 0.5, in noise of 0.1 RMS.
params: {frequency: 50.02, noise: 0.1, window: 400ms, output: "-"}
blocks:
  tone:
    type: sine
    frequency: $frequency
    amplitude: [[0, 1], [4, 2], [10, 0.5]]
    rate: 4000
    duration: 10
  noisy:   {type: noise, std: $noise, seed: 1}
  tracker: {graph: tracker, window: $window}
  out:     {type: csv_sink, path: $output}
  summary: {type: summary_sink}
connect:
  - tone -> noisy -> tracker -> out
  - tracker -> summary
