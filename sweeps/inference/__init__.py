"""Run a trained model on a recording. This package needs neither Ray nor Optuna."""
