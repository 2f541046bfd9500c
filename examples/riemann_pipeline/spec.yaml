# Needs `pip install pyriemann`.
name: riemann-pipeline
data: {dataset: simulated, window_seconds: 4}
features: {kind: bands, bands: beta}
model:
  kind: riemann.py:pipeline
  estimator: oas                                 # an argument of the function
  logisticregression__C: {choice: [0.1, 1, 10]}  # a parameter of the pipeline that it returns
search: {sampler: grid}
