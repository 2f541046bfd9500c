"""Promoted models: making them, storing them and running them."""
