name: adhd-transformer
description: The transformer with a strided embedding, so that it runs on a CPU, on unseen children.
data:
  dataset: adhd_children
  window_seconds: 20
  overlap: 0.25
features:
  kind: raw
model:
  kind: transformer
  kernel: {choice: [3, 25]}
  stride: 25
  width: {choice: [32, 64]}
  heads: {choice: [2, 4]}
  depth: {int: [1, 4]}
train:
  epochs: 12
  batch_size: 8
  accumulate: 4
  lr: {log: [3e-4, 3e-3]}
  weight_decay: 0.001
  warmup_steps: 30
  augment: {time_shift: {choice: [0, 0.5]}}
search:
  trials: 16
  start_from: adhd-transformer-paper
