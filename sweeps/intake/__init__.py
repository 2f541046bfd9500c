"""From a researcher's files to a first spec: what they are, what is wrong with them, and what to search."""
