name: adhd-quick
description: Bands, kernel shapes and depth of a narrow CNN for ADHD, sized for a laptop.
data:
  dataset: adhd_children
  window_seconds: 4
  overlap: 0.25
features:
  kind: bands
  bands: {subsets: [delta, theta, alpha, beta, gamma]}
model:
  kind: rect_cnn
  depth: {int: [2, 4]}
  kernels: {each: [1x11, 2x7, 3x5, 3x3]}
  filters: [16, 8, 16]
train:
  epochs: 5
search:
  trials: 18
