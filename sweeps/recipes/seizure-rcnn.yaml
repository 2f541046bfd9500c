name: seizure-rcnn
description: The recurrent CNN on CHB-MIT, searched on event F1 by the SzCORE rules, on unseen patients.
data:
  dataset: chbmit
  window_seconds: {choice: [30, 10]}
features:
  kind: grid
model:
  kind: rcnn
  heights: {choice: [[2, 3, 4], [1, 2], [4]]}
  filters: {choice: [8, 16, 32]}
  gru_size: {choice: [32, 64]}
  depth: {int: [1, 2]}
train:
  epochs: 30
  batch_size: 128
  lr: {log: [3e-4, 3e-3]}
  balance: undersample
  undersample_ratio: 10
search:
  trials: 20
  start_from: seizure-rcnn-paper
