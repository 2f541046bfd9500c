# Run pretrain.yaml first. This cohort is smaller, and has different subjects.
name: fine-tuning
data: {dataset: simulated, seed: 2, subjects: 20, window_seconds: 4}
features: {kind: bands, bands: beta}
model: {kind: power_net, spatial_filters: 8}
train:
  init_from: pretrained@champion  # or a weights file
  freeze: {choice: [[], [power, scaler]]}  # train the whole network, or only the output layer
  epochs: 3
search: {sampler: grid}
