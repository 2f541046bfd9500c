"""What a competent user would write without eegsweep. Nothing here imports it.

A script reads job.json (the spec, each fold's test subjects, the number of windows), and writes each trial's AUROC to
answer.json. All filter once, before the first trial, and as eegsweep does they weigh the classes, scale by the
training windows, and look at the test windows only after the last epoch.
"""
