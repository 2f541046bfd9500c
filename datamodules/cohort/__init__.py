"""Read and check a sweep's recordings, label them, and split the subjects into folds."""
