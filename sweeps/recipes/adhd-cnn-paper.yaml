name: adhd-cnn-paper
description: Kim (2021), the rectangular-kernel CNN as bands are added, split by clip. Leaks subjects.
data:
  dataset: adhd_children
  clip_seconds: 30
  window_seconds: 4
  overlap: 0.25
features:
  kind: bands
  bands:
    choice:
      - [gamma, beta, alpha, theta]
      - [gamma]
      - [gamma, beta]
      - [gamma, beta, alpha]
      - [gamma, beta, alpha, theta, delta]
model:
  kind: rect_cnn
  depth: 3
  kernels: [1x11, 2x7, 3x5]
  filters: [64, 32, 64]
train:
  epochs: 50
  batch_size: 64
  lr: 0.001
  balance: none
decision:
  vote: majority
validation:
  split: clip
search:
  sampler: grid
  metric: accuracy
  prune: false
