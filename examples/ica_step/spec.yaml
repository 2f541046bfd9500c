name: ica-step
description: Does removing blinks by ICA help? The step becomes part of the promoted model.
data:
  dataset: simulated
  steps:
    choice:
      - []
      - [{kind: "steps.py:remove_blinks", threshold: 0.9}]
features:
  kind: band_power
model:
  kind: linear
search:
  sampler: grid
