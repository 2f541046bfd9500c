"""Controls that say whether a winner can be believed."""
