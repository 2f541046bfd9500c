name: demo
description: A simulated cohort with a rhythm planted in the beta band. Needs no data.
data:
  dataset: simulated
  band: beta
  window_seconds: 2
features:
  kind: bands
  bands: {subsets: [delta, theta, alpha, beta, gamma], max: 2}
model:
  kind: rect_cnn
  depth: 2
  filters: [8, 8]
  dense: [16]
train:
  epochs: 5
  batch_size: 32
  lr: 3e-3
validation:
  folds: 4
search:
  sampler: grid
