name: artifact-mlp
description: The perceptron that screens out artifacts, on unseen subjects. Promote it to screen other sweeps.
data:
  dataset: cued_artifacts
features:
  kind: quantized
  quantizer: {choice: [hybrid, multilevel, bilevel]}
  uv_per_count: {choice: [1, 0.5, 2]}
model:
  kind: perceptron
  tolerance: {choice: [0.2, 0.1, 0.3]}
train:
  epochs: 40
  lr: 3e-3
search:
  sampler: grid
