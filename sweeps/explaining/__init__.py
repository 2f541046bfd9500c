"""Measure what a sweep's winner relies on, by frequency band, electrode and clinical marker."""
