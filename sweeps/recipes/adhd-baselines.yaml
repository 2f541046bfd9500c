name: adhd-baselines
description: Band power and log covariance, each with a linear model and a forest, and EEGNet, on unseen children.
data:
  dataset: adhd_children
  window_seconds: 4
  overlap: 0.25
model:
  choice:
    - {kind: linear, features: {kind: {choice: [covariance, band_power]}}}
    - {kind: forest, features: {kind: {choice: [covariance, band_power]}}}
    - {kind: eegnet, features: {kind: bands, bands: whole}, train: {epochs: 10}}
search:
  sampler: grid
  prune: false
