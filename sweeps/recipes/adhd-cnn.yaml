name: adhd-cnn
description: The rectangular-kernel CNN on unseen children, searched around the published settings.
data:
  dataset: adhd_children
  window_seconds: 4
  overlap: 0.25
features:
  kind: bands
  bands: {subsets: [delta, theta, alpha, beta, gamma]}
model:
  kind: rect_cnn
  depth: {int: [2, 5]}
  kernels: {each: [1x11, 2x7, 3x5, 3x3]}
  filters: [64, 32, 64]
  dense: {choice: [[128], [128, 128]]}
train:
  epochs: 12
  lr: {log: [3e-4, 3e-3]}
search:
  trials: 30
  start_from: adhd-cnn-paper
