"""From files to recordings, windows, features and folds."""
