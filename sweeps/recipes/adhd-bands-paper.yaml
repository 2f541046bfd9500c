name: adhd-bands-paper
description: Kim (2021), a random forest on each band's spectrum, split by clip. Leaks subjects.
data:
  dataset: adhd_children
  clip_seconds: 30
  window_seconds: 4
  overlap: 0.25
features:
  kind: spectrum
  bands: {choice: [delta, theta, alpha, beta, gamma, whole]}
model:
  kind: forest
decision:
  vote: majority
validation:
  split: clip
search:
  sampler: grid
  metric: accuracy
  prune: false
