"""How a sweep appears in MLflow."""
