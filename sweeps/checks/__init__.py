"""The results of an audit, and the checks that need no training."""
