"""What an audit reports, and those of its checks that need no training."""
