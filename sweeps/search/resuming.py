"""Decide whether a run can resume the stored sweep of the same name."""

from collections.abc import Mapping
from typing import Any

from eegsweep_settings import user_files
from sweeps.errors import Refused
from sweeps.ledger.plan import Plan
from sweeps.spec.spec import Spec, flatten

# These change how far or where a sweep runs, and no trial's result.
_FREE = (
    "description",
    "data.path",
    "data.label_table",
    "data.covariates",
    "data.order",
    "decision.calibrate",
    "resources.",
    "search.trials",
    "search.enqueue",
    "search.hours",
    "search.repeatable",
)
_SHOWN = 20


def continued(stored: Plan, plan: Plan) -> Plan:
    """Give the new plan the stored sweep's identity. Refuse it if its trials would not be comparable."""
    require_same_spec(stored, plan.spec, plan.code)
    old, new = ({checked.id: checked.identity() for checked in one.cohort.recordings} for one in (stored, plan))
    _refuse(
        plan.spec.name,
        "other data",
        [
            f"{name} {'is new' if name not in old else 'is gone' if name not in new else 'changed, or its labels did'}"
            for name in sorted(old | new)
            if old.get(name) != new.get(name)
        ],
    )
    if plan.spec.validation.split == "order" and stored.cohort.people_in_order != plan.cohort.people_in_order:
        _refuse(plan.spec.name, "other folds", ["the order of recording changed"])
    # The stored order of the recordings is kept: it decides the order of the batches.
    place = {checked.id: checked.recording for checked in plan.cohort.recordings}
    recordings = tuple(
        checked.model_copy(update={"recording": place[checked.id]}) for checked in stored.cohort.recordings
    )
    cohort = stored.cohort.model_copy(update={"order": plan.cohort.order}).with_recordings(recordings)
    # A file that has appeared since the sweep began is one that the sweep wrote.
    code = user_files.code_only(plan.code) | user_files.entries(stored.code)
    return plan.changed(code=code, id=stored.id, created_at=stored.created_at, cohort=cohort, format=stored.format)


def require_same_spec(stored: Plan, spec: Spec, code: Mapping[str, str]) -> None:
    before, now = _settings(stored.spec), _settings(spec)
    changes = [
        f"{key}: {before.get(key, 'not set')} -> {now.get(key, 'not set')}"
        for key in sorted(before | now)
        if before.get(key, ...) != now.get(key, ...)
    ]
    now_has = user_files.entries(stored.code) | dict(code)  # The sweep has its own copy of a file that is gone.
    edited = (name.removeprefix(user_files.PREFIX) for name in stored.code if stored.code[name] != now_has.get(name))
    _refuse(spec.name, "another spec", [*changes, *(f"{name} was edited" for name in edited)])


def _settings(spec: Spec) -> dict[str, Any]:
    return {key: value for key, value in flatten(spec.model_dump()).items() if not key.startswith(_FREE)}


def _refuse(name: str, what: str, changes: list[str]) -> None:
    if changes:
        shown = changes[:_SHOWN] + [f"and {len(changes) - _SHOWN} more"] * (len(changes) > _SHOWN)
        raise Refused(
            "\n  ".join([f"The sweep {name} was begun with {what}:", *shown])
            + f"\nChange it back to resume, or start a new sweep with --set name={name}-2."
        )
