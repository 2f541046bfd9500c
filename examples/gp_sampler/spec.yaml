name: gp-sampler
data: {dataset: simulated, window_seconds: 4}
features: band_power
model: {kind: sklearn.svm:SVC, C: {log: [0.01, 100]}, gamma: {log: [0.0001, 1]}}
train: {scaling: channel}
search:
  sampler: optuna.samplers:GPSampler
  sampler_arguments: {n_startup_trials: 4}
  enqueue: [{model.C: 1, model.gamma: 0.02}]  # tried first
  trials: 12
