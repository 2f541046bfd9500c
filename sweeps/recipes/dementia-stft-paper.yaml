name: dementia-stft-paper
description: Sim et al. (2020), patients joined with BCI2000 controls, split within subjects. Leaks subjects.
data:
  dataset: joined            # --data names the folder that holds both datasets
  sources:
    - {dataset: alzheimer_fsu, path: alzheimer-fsu}
    - {dataset: bci2000_rest, path: bci2000-rest}
  positive: dementia
  channels: [Fp1, Fp2]
  window_seconds: 4
  overlap: 0.25
features:
  kind: stft
model:
  kind: stft_cnn
  filters: 60
  length: 20
  start: published
train:
  steps: 5000
  batch_fraction: 0.3
  balance: none
validation:
  split: within_subject
search:
  metric: accuracy
