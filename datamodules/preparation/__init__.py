"""From a signal to batches of windows, by one path in training and in prediction."""
