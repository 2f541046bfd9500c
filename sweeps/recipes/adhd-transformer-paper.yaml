name: adhd-transformer-paper
description: ADHD-EEG-ViT at stride 1, with a holdout of windows, not of children. Leaks subjects, and is slow without a GPU.
data:
  dataset: adhd_children
  window_seconds: 72.265625  # 9,250 samples
  skip_bad_files: true       # recordings shorter than one window are dropped, as published
features:
  kind: raw
model:
  kind: transformer
  stride: 1
train:
  epochs: 50
  batch_size: 8
  accumulate: 4
  lr: 0.001
  weight_decay: 0.001
  warmup_steps: 30
  patience: 30
  precision: 16
  balance: none
validation:
  split: window
  holdout: 0.207             # 36 of the 174 windows
search:
  metric: accuracy
