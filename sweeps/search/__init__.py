"""The driver: it samples, prunes, dispatches and resumes trials."""
