"""A trained model on a recording. It needs neither Ray nor Optuna."""
