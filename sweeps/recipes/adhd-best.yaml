name: adhd-best
description: Bands, features and architectures for ADHD, with the five best trials averaged.
data:
  dataset: adhd_children
  window_seconds: 4
  overlap: 0.25
model:
  choice:
    - kind: linear
      c: {log: [1e-4, 1]}
      data: {window_seconds: {choice: [4, 8]}}
      features:
        kind: covariance
        bands: {subsets: [delta, theta, alpha, beta, gamma], min: 2}
        normalize: {choice: [none, trace, correlation]}
    - kind: forest
      min_leaf: {choice: [1, 3]}
      data: {window_seconds: {choice: [4, 8]}}
      features:
        kind: covariance
        bands: {subsets: [delta, theta, alpha, beta, gamma], min: 2}
        normalize: {choice: [none, trace, correlation]}
    - kind: eegnet
      features: {kind: bands, bands: {choice: [whole, 12-60]}}
      train: {epochs: 10, lr: {log: [1e-3, 1e-2]}}
    - kind: rect_cnn
      filters: [16, 8, 16]
      depth: {int: [2, 3]}
      features: {kind: bands, bands: {subsets: [theta, alpha, beta, gamma], require: gamma}}
      train: {epochs: 5, lr: {log: [3e-4, 3e-3]}}
search:
  trials: 300
  hours: 1
  ensemble: 5
  start_from: adhd-baselines
  repeatable: false   # trials take from seconds to minutes, so waiting for the slow ones would leave workers idle
