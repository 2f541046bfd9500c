"""A paired test between two sweeps or models, on the subjects that they share."""

from infra.tracking import Store
from infra.workspace import Workspace
from sweeps.analysis.results import Range
from sweeps.errors import Refused
from sweeps.inference.fetching import fetch_evidence
from sweeps.ledger.ledger import Ledger, Trial
from sweeps.record import Record
from sweeps.scoring.evidence import Evidence
from sweeps.scoring.metrics import METRICS
from sweeps.scoring.resampling import paired
from sweeps.scoring.units import average


class Comparison(Record):
    a: str
    b: str
    metric: str
    subjects: int
    score_a: float
    score_b: float
    difference: Range
    """A minus B."""
    p_value: float
    leaks_subjects: bool


def evidence_of(ledger: Ledger, trials: list[Trial]) -> Evidence:
    plan, units = ledger.plan, average([ledger.units(trial) for trial in trials])
    return Evidence(
        plan.cohort.subjects, tuple(plan.person), plan.cohort.classes, plan.metric, plan.unit, plan.leaks, units
    )


def compare(workspace: Workspace, a: str, b: str, metric: str | None = None) -> Comparison:
    """A name is a sweep's if there is one, and otherwise a model's."""

    def find(name: str) -> Evidence:
        if name in workspace.sweep_names():
            ledger = Ledger.read(workspace, name)
            return evidence_of(ledger, ledger.winners())
        return fetch_evidence(Store.of(workspace), name)

    return compare_evidence(a, find(a), b, find(b), metric)


def compare_evidence(a: str, first: Evidence, b: str, second: Evidence, metric: str | None = None) -> Comparison:
    ours, theirs = first.labels(), second.labels()
    shared = [name for name in ours if name in theirs]
    if not shared:
        raise Refused(f"{a} and {b} share no subjects, so no paired test is possible. Run both on one cohort.")
    if first.classes != second.classes:
        raise Refused(
            f"{a} tells {', '.join(first.classes)} apart, and {b} {', '.join(second.classes)}. Use the same labels."
        )
    if first.unit != second.unit:
        raise Refused(f"{a} is scored by {first.unit} and {b} by {second.unit}. Run both with one validation.split.")
    if unlike := [name for name in shared if not ours[name] & theirs[name]]:
        raise Refused(f"Subject {unlike[0]} has another label in {a} than in {b}, so they are not one cohort.")
    by_event = first.units.events is not None and second.units.events is not None
    allowed = METRICS + ("event_f1", "event_sensitivity") * by_event
    metric = metric or (first.metric if first.metric in allowed else "auroc")
    if metric not in allowed:
        raise Refused(f"--metric: {metric} cannot be compared here. Choose from: {', '.join(allowed)}.")
    person = [first.person[first.subjects.index(name)] for name in shared]
    test = paired(first.among(shared), second.among(shared), metric, person, seed=0)
    if (difference := Range.of(test.difference)).value is None:
        raise Refused(f"The {len(shared)} subjects that {a} and {b} share leave {metric} undefined. More are needed.")
    return Comparison(
        a=a,
        b=b,
        metric=metric,
        subjects=len(shared),
        score_a=test.first,
        score_b=test.second,
        difference=difference,
        p_value=test.p_value,
        leaks_subjects=first.leaks or second.leaks,
    )
