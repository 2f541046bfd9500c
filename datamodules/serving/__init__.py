"""Serve the batches of one fold of a checked cohort, both in a sweep and under a plain Trainer."""
