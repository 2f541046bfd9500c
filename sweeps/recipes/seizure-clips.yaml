name: seizure-clips
description: The recurrent CNN on five-second Siena clips, leaving one patient out.
data:
  dataset: manifest              # --data names manifest.csv
  task: events
  positive: seizure
  window_seconds: 5
  allow_missing_channels: true   # there is no O1 or O2, so four cells of the grid stay empty
features:
  kind: grid
model:
  kind: rcnn
  gru_size: {choice: [32, 64]}
  filters: {choice: [16, 32]}
train:
  epochs: 20
  batch_size: 32
decision:
  threshold: 0.5                 # fixed, so that no patient is set aside to fit the threshold
validation:
  split: leave_one_out
search:
  sampler: grid
