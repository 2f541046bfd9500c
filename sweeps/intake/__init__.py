"""Inspect a researcher's data, report what is wrong with it, and write a first spec for it."""
