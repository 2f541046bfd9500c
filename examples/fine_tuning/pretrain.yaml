# First: eegsweep run examples/fine_tuning/pretrain.yaml && eegsweep promote pretraining --as pretrained
name: pretraining
data: {dataset: simulated, seed: 1, subjects: 60, window_seconds: 4}
features: {kind: bands, bands: beta}
model: {kind: power_net, spatial_filters: 8}
train: {epochs: 10, lr: 0.01}
validation: {folds: 3}
