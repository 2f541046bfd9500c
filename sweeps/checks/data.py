"""The checks that need no training. They run with every sweep, and are stored with it."""

from pathlib import Path

from datamodules.cohort.folds import TEST
from sweeps.checks.check import Check
from sweeps.checks.confounds import against_the_label, confounds, duplicates
from sweeps.checks.order import batches, date
from sweeps.ledger.ledger import Ledger
from sweeps.ledger.plan import Plan

_NOTE = "checks"
_OF_AN_AUDIT = ("permutation", "leakage", "mains", "covariates")


def check_data(ledger: Ledger, cache: Path) -> list[Check]:
    """Run the checks that need no training, and store them. The caller must hold the sweep's lock."""
    plan = without_holdout(ledger.plan)
    cohort = plan.cohort
    in_order = batches(cohort, cache, split_by_order=plan.spec.validation.split == "order")
    checks = [in_order, duplicates(cohort), *confounds(cohort, cache), date(cohort)]
    # A covariate may have the name of another check, as `length` would.
    taken = {*_OF_AN_AUDIT, *(check.name for check in checks)}
    for check in against_the_label(cohort, plan.data.covariates):
        checks.append(check.model_copy(update={"name": f"trait_{check.name}"}) if check.name in taken else check)
    ledger.put_note(_NOTE, [check.model_dump() for check in checks])
    return checks


def stored_checks(ledger: Ledger) -> list[Check]:
    """Return the stored checks. There are none for an unfinished sweep, or for one from release 0.2.0 or earlier."""
    return [Check.model_validate(check) for check in ledger.note(_NOTE) or ()]


def without_holdout(plan: Plan) -> Plan:
    """Return the plan without repeats, nesting or held-out subjects, whom no check may see."""
    if plan.has_holdout and not plan.leaks:
        held_out = set(plan.splitter.subjects("holdout", TEST))
        cohort = plan.cohort.with_recordings([m for m in plan.cohort.recordings if m.recording.subject not in held_out])
        plan = plan.changed(cohort=cohort, outer=None)
        plan = plan.with_spec(validation=plan.spec.validation.model_copy(update={"holdout": None}))
    return plan.with_spec(validation=plan.spec.validation.model_copy(update={"repeats": 1, "nested": None}))
