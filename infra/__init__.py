"""Ray, MLflow and the workspace on disk. Nothing here knows of EEG."""
