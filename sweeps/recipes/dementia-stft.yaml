name: dementia-stft
description: The 1-D CNN on short-time spectra, on unseen subjects of the FSU Alzheimer set.
data:
  dataset: alzheimer_fsu
  channels: [Fp1, Fp2]
  window_seconds: 4
  overlap: 0.75              # the records last only 8 s
features:
  kind: stft
  low_hz: {choice: [1, 4]}
  high_hz: {choice: [30, 50]}
model:
  kind: stft_cnn
  filters: {choice: [15, 30, 60]}
  length: {choice: [5, 10, 20]}
train:
  epochs: 30
  lr: {log: [3e-4, 1e-2]}
search:
  trials: 16
  start_from: dementia-stft-paper
