"""A spec: its text, its settings and the space of configurations that it spans."""
