"""Tell a user whose spec has changed how much of the old sweep a new one would keep."""

from infra.workspace import Workspace
from sweeps.errors import Refused
from sweeps.ledger.fits import Fit
from sweeps.ledger.ledger import Ledger
from sweeps.ledger.plan import Plan
from sweeps.ledger.reuse import EarlierFolds
from sweeps.search.planning import Configurations
from sweeps.search.resuming import continued
from sweeps.search.sampling import distinct_points


def continued_or_counted(stored: Plan, configurations: Configurations, workspace: Workspace) -> Plan:
    """As `continued`, but its refusal says how many folds would carry over."""
    try:
        return continued(stored, configurations.plan)
    except Refused as refusal:
        raise Refused(f"{refusal} {_carried_over(stored, configurations, workspace)}".strip()) from None


def _carried_over(stored: Plan, configurations: Configurations, workspace: Workspace) -> str:
    try:
        ledger = Ledger.read(workspace, stored.spec.name)
        finished = [
            (trial, ledger.info(trial.key, Fit(fold)))
            for trial in ledger.trials.values()
            for fold in ledger.folds(trial.key)
        ]
    except Refused:
        return ""
    plan, points = configurations.plan, distinct_points(configurations)
    keys = {configurations.configure(point).key for point in points or ()}
    earlier = EarlierFolds(plan, ledger.folder)
    count = sum(
        info.fingerprint is not None and info.fingerprint == earlier.fingerprint(trial.config)
        for trial, info in finished
        if plan.spec.resources.reuse_folds and (points is None or trial.key in keys)
    )
    if count and not plan.spec.search.strategy.covers_space:
        return (
            f"Up to {count} of its {len(finished)} finished folds would carry over, where the search tries them again."
        )
    return f"{count} of its {len(finished)} finished folds would carry over."
