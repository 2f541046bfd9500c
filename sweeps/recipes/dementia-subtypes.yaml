name: dementia-subtypes
description: Alzheimer's, frontotemporal dementia and controls in OpenNeuro ds004504, on unseen subjects.
data:
  dataset: bids
  label_column: Group
  labels: {A: alzheimer, F: frontotemporal, C: control}
  resample_hz: 128
  window_seconds: 4
  overlap: 0.25
model:
  choice:
    - kind: stft_cnn
      filters: {choice: [30, 60]}
      length: {choice: [10, 20]}
      features: {kind: stft, low_hz: 1, high_hz: {choice: [30, 45]}}
      train: {epochs: 10}
    - kind: linear
      c: {log: [1e-4, 1]}
      features: {kind: covariance, bands: {subsets: [delta, theta, alpha, beta]}}
search:
  trials: 20
