"""What a ledger says: the leaderboard, the estimate, comparisons and the guards of promotion."""
