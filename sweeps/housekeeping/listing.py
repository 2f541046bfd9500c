"""List the available recipes, models, features and datasets, and a workspace's sweeps and registered models."""

import inspect
from typing import Any

from infra.workspace import Workspace
from sweeps.errors import Refused


def listing(kind: str, workspace: Workspace) -> list[dict[str, Any]]:
    """Each entry has a `name` and a `description` of one line. A sweep's also has the fields of its status."""
    if kind == "sweeps":
        return [_sweep(workspace, name) for name in workspace.sweep_names()]
    return [{"name": name, "description": line} for name, line in _described(kind, workspace).items()]


def _described(kind: str, workspace: Workspace) -> dict[str, str]:
    if kind == "recipes":
        from sweeps.spec.loading import load, recipes

        return {name: load(path).spec.description for name, path in recipes().items()}
    if kind == "models":
        from lightning_modules.table import MODELS

        return {name: entry.summary for name, entry in MODELS.items()}
    if kind == "datasets":
        from datamodules.datasets import DATASETS

        return {name: entry.summary for name, entry in DATASETS.items()}
    if kind == "features":
        from datamodules.features import FEATURES

        return {name: (inspect.getdoc(feature) or "").splitlines()[0] for name, feature in FEATURES.items()}
    return _registered(workspace)


def _sweep(workspace: Workspace, name: str) -> dict[str, Any]:
    from sweeps.housekeeping.status import status_of

    try:
        status = status_of(workspace, name)
    except Refused as error:
        return {"name": name, "description": str(error)}
    parts: list[str] = [status.state]
    if status.state == "finished":
        parts.append(f"{status.trials_done} trials")
    else:
        parts.append(f"{status.trials_done} of {status.trials_total} trials")
    if status.best_score is not None:
        parts.append(f"best {status.metric} {status.best_score:.3f}")
    if status.leaks_subjects:
        parts.append("leaks subjects")
    parts.append(f"started {status.begun.astimezone():%Y-%m-%d %H:%M}")
    return {"name": name, "description": ", ".join(parts), **status.model_dump(exclude={"sweep"})}


def _registered(workspace: Workspace) -> dict[str, str]:
    from infra.model_registry import ModelRegistry
    from infra.tracking import Store

    store = Store.of(workspace)
    if not store.exists:
        return {}
    with store.reaching():
        models = ModelRegistry(store).aliases()
    return {
        name: ", ".join(f"{alias}: version {n}" for alias, n in aliases.items()) for name, aliases in models.items()
    }
