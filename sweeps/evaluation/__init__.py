"""A registered model on other cohorts: how well it does there, and what it says of each recording."""
