name: seizure-rcnn-paper
description: Yoo (2018), the recurrent CNN on CHB-MIT, leaving one patient out.
data:
  dataset: chbmit
  window_seconds: 30
features:
  kind: grid
model:
  kind: rcnn
train:
  epochs: 20
  batch_size: 128
  lr: 0.001
  balance: undersample
decision:
  event_rules: overlap
validation:
  split: leave_one_out
