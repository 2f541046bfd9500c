"""What is on offer, and what a workspace holds."""

import inspect

from infra.workspace import Workspace
from sweeps.errors import Refused


def listing(kind: str, workspace: Workspace) -> dict[str, str]:
    """Each name, with a line about it."""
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
    return (
        {name: _sweep(workspace, name) for name in workspace.sweep_names()}
        if kind == "sweeps"
        else _registered(workspace)
    )


def _sweep(workspace: Workspace, name: str) -> str:
    from sweeps.ledger.ledger import Ledger

    try:
        ledger = Ledger.read(workspace, name)
    except Refused as error:
        return str(error)
    best = [f"best {ledger.plan.metric} {trial.score:.3f}" for trial in ledger.ranked()[:1]]
    return ", ".join([f"{len(ledger.trials)} trials", *best, *["leaks subjects"] * ledger.plan.leaks])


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
