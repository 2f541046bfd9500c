"""The screener that a sweep names. A copy is kept with the sweep, so that a later promotion cannot change it."""

import shutil

from infra.tracking import Store
from sweeps.errors import Refused
from sweeps.inference.bundle import Bundle
from sweeps.inference.fetching import fetch_bundle
from sweeps.ledger.plan import Plan


def screener_for(plan: Plan, store: Store, *, fresh: bool = False, keep: bool = True) -> Bundle | None:
    """With `fresh`, the screener comes from the registry. Otherwise it is the sweep's own copy."""
    name, folder = plan.data.screener, store.workspace.sweep(plan.spec.name) / "screener"
    if name is None:
        return None
    if not fresh:
        return Bundle.load(folder)
    _, bundle = fetch_bundle(store, name)
    about = bundle.description
    if not about.grades_channels:
        raise Refused(
            f"data.screener: {name} does not grade single channels. Promote one from the recipe artifact-mlp."
        )
    if seen := [checked.id for checked in plan.cohort.recordings if checked.digest in about.trained_on]:
        raise Refused(
            f"data.screener: {name} was trained on {seen[0]}, which this sweep tests on. Use a screener that was "
            "trained on other subjects."
        )
    if keep:
        shutil.rmtree(folder, ignore_errors=True)
        bundle.save(folder)
    return bundle
