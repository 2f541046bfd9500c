name: adhd-bands
description: A random forest screens each band, then adds one band at a time, on unseen children.
data:
  dataset: adhd_children
  window_seconds: 4
  overlap: 0.25
features:
  kind: spectrum
  bands: {subsets: [delta, theta, alpha, beta, gamma]}
model:
  kind: forest
search:
  sampler: forward
