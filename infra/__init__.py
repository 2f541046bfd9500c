"""Ray, MLflow and the workspace on disk. Nothing here knows of EEG."""

from infra.environment import configure as _configure

_configure()
