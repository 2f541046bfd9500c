name: artifact-mlp-paper
description: Ahn et al., the three quantizers and three tolerances, split by epoch. Leaks subjects.
data:
  dataset: cued_artifacts
features:
  kind: quantized
  quantizer: {choice: [hybrid, multilevel, bilevel]}
model:
  kind: perceptron
  tolerance: {choice: [0.2, 0.1, 0.3]}
train:
  epochs: 40
  lr: 3e-3
decision:
  k: 3
validation:
  split: window
search:
  sampler: grid
  prune: false
