name: adhd-depth-paper
description: Kim (2021), the study of depth and dense layers and the square-kernel comparator, split by clip. Leaks subjects.
data:
  dataset: adhd_children
  sets: set1
  clip_seconds: 30
  window_seconds: 4
  overlap: 0.25
features:
  kind: bands
  bands: [gamma, beta, alpha, theta]
model:
  choice:
    - {kind: rect_cnn, filters: 32, depth: {int: [2, 5]}}
    - {kind: rect_cnn, filters: 32, depth: 3, dense: [128, 128]}
    - {kind: square_cnn}
train:
  epochs: 50
  balance: none
decision:
  vote: majority
validation:
  split: clip
search:
  sampler: grid
  metric: accuracy
  prune: false
