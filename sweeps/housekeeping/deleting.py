"""Remove a sweep and its runs. Registered models keep working."""

from collections.abc import Callable
from contextlib import ExitStack, suppress

from eegsweep_settings import choices
from infra.mirror.experiments import Experiments
from infra.model_registry import ModelRegistry
from infra.tracking import Store
from infra.workspace import Workspace
from sweeps.errors import Refused
from sweeps.ledger.ledger import Ledger
from sweeps.ledger.plan import Plan


def delete_sweep(workspace: Workspace, name: str, confirm: Callable[[str], None]) -> int:
    """Delete a sweep, and return how many of its runs stay in MLflow because they hold registered models' files.

    `confirm` is called with a question, and raises to cancel.
    """
    plans = {other: _plan(workspace, other) for other in workspace.sweep_names()}
    if name not in plans:
        raise Refused(f"There is no sweep {name} in {workspace.root}. {choices(name, plans)}")
    for other, plan in plans.items():
        if _is_part(plans[name], plan):
            raise Refused(f"{name} is a part of the nested sweep {other}. Delete {other}, and its parts go too.")
    # The parts go first, so that the same command can finish after a failure.
    names = [*(other for other, plan in plans.items() if _is_part(plan, plans[name])), name]
    with ExitStack() as stack:
        locks = {one: stack.enter_context(workspace.hold(one)) for one in reversed(names)}
        confirm(f"Delete {', '.join(reversed(names))}, with all trials, folds and MLflow runs?")
        kept = 0
        for one in names:
            if plan := plans[one]:
                kept += _delete_runs(workspace, plan)
            workspace.remove(one, locks[one])
    return kept


def _plan(workspace: Workspace, name: str) -> Plan | None:
    """Return the sweep's plan, or None for a damaged sweep, which can still be deleted."""
    with suppress(Refused):
        return Ledger.stored_plan(workspace.sweep(name))
    return None


def _is_part(part: Plan | None, whole: Plan | None) -> bool:
    return bool(part and whole and part.id == f"{whole.id}-{part.outer}")


def _delete_runs(workspace: Workspace, plan: Plan) -> int:
    """Delete the runs from the configured server, if any, and from the workspace's own store. Return how many stay."""
    kept = 0
    for store in dict.fromkeys([Store.of(workspace), Store.own(workspace)]):
        if store.exists:
            with store.reaching():
                needed = ModelRegistry(store).source_runs()
                kept += Experiments(store, plan.spec.name, plan.id).remove(keep=needed)
    return kept
