"""Pure functions from out-of-fold predictions to metrics, intervals and tests."""
