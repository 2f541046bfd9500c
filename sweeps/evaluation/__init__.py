"""Apply a registered model to other cohorts: score it, or predict each recording."""
