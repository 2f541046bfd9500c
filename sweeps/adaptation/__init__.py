"""Fit a copy of a registered model to a new site, and register it."""
