"""Turn a signal into batches of windows, with the same code in training and in prediction."""
