"""Read a spec, validate its settings, and describe the space of configurations that it defines."""
