"""From a checked cohort to the batches of one fold, in a sweep and under a plain Trainer alike."""
