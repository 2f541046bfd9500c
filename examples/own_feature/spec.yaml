name: own-feature
data:
  dataset: simulated
features:
  kind: asymmetry.py:power_and_asymmetry
  low_hz: {choice: [4, 16]}   # every key but `kind` and `pool` is an argument of the function
  pool: recording
model:
  kind: linear
search:
  sampler: grid
