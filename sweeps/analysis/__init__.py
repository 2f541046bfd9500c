"""The analysis of a sweep's records: its results, its estimate, comparisons and the conditions for promotion."""
