"""Programs that build the documentation. They are not installed with eegsweep."""
