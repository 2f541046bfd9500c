"""A paired test between two sweeps or models, on the subjects that they share."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from infra.tracking import Store
from infra.workspace import Workspace
from sweeps.analysis.winner import Winner
from sweeps.errors import Refused
from sweeps.inference.fetching import fetch_evidence
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.ledger.ledger import Ledger
from sweeps.record import Record
from sweeps.scoring.evidence import Evidence
from sweeps.scoring.expectation import Candidate, difference, expect
from sweeps.scoring.intervals import CROSS_VALIDATED_GAP, HELD_OUT, Range
from sweeps.scoring.metrics import METRICS, score
from sweeps.tasks import TASKS
from sweeps.tasks.base import metrics_of

_CONTEST_LEVEL = 0.05
Method = Literal["bootstrap", "holdout", "nested", "uncorrected"]


class Comparison(Record):
    a: str
    b: str
    metric: str
    subjects: int
    score_a: float
    score_b: float
    expected_a: float
    """A's score, corrected for selection bias. It may be below chance: limiting it would halve the test's power."""
    expected_b: float
    difference: Range
    """`expected_a` minus `expected_b`, with its 95% interval."""
    p_value: float
    leaks_subjects: bool
    better: str | None
    """The better one's name, or None where they do not differ significantly."""
    method_a: Method
    """How A was scored.

    `uncorrected` is for a version registered without its sweep's other trials, and may be too high.
    """
    method_b: Method


def compare(workspace: Workspace, a: str, b: str, metric: str | None = None) -> Comparison:
    """Compare `a` with `b`. Each name is looked up as a sweep first, and otherwise as a registered model."""

    def find(name: str) -> Evidence:
        if name in workspace.sweep_names():
            return Winner(Leaderboard(Ledger.read(workspace, name))).evidence()
        return fetch_evidence(Store.of(workspace), name)

    return compare_evidence(a, find(a), b, find(b), metric)


def contest(challenger: Evidence, champion: Evidence) -> tuple[bool, str]:
    """Return whether a new version becomes the champion, and the reason. It must be significantly better."""
    if challenger.leaks:
        return False, "A score from a leaking split cannot beat a champion."
    try:
        test = compare_evidence("it", challenger, "the champion", champion)
    except Refused as error:
        return False, f"It cannot be compared with the champion: {error}"
    # The test is one-sided, because the champion stays whether the challenger is worse or equal.
    ahead, p_value = METRICS[test.metric].sign * (test.expected_a - test.expected_b) > 0, test.p_value / 2
    wins = ahead and p_value < _CONTEST_LEVEL
    if wins:
        outcome = f"beats the champion (one-sided p = {p_value:.2g})"
    elif ahead:
        outcome = f"does not beat the champion significantly (one-sided p = {p_value:.2g})"
    else:
        outcome = "does not beat the champion"
    return wins, (
        f"It {outcome} on {test.subjects} shared subjects: {test.metric} "
        f"{test.expected_a:.3f} against {test.expected_b:.3f}, a difference of {test.difference.text('+.3f')}."
    )


def compare_evidence(a: str, first: Evidence, b: str, second: Evidence, metric: str | None = None) -> Comparison:
    (method_a, first), (method_b, second) = (
        _predictions_to_compare(first, second),
        _predictions_to_compare(second, first),
    )
    shared = _shared_subjects(a, first, b, second)
    metric = _comparable_metric(first, second, metric)
    person = min((_resampled(side, shared) for side in (first, second)), key=lambda units: len(set(units)))
    ours, theirs = (expect(_among(side, shared), [metric], person)[metric] for side in (first, second))
    test = difference(ours, theirs, HELD_OUT if method_a == method_b == "holdout" else CROSS_VALIDATED_GAP)
    if not np.isfinite(test.difference.value):
        raise Refused(
            f"{metric} cannot be computed on the {len(shared)} subjects that {a} and {b} share. More shared subjects "
            "are needed."
        )
    better = None
    if test.difference.low > 0 or test.difference.high < 0:
        better = a if METRICS[metric].sign * test.difference.value > 0 else b
    return Comparison(
        a=a,
        b=b,
        metric=metric,
        subjects=len(shared),
        score_a=_score(first, shared, metric),
        score_b=_score(second, shared, metric),
        expected_a=test.first,
        expected_b=test.second,
        difference=Range.of(test.difference),
        p_value=test.p_value,
        leaks_subjects=first.leaks or second.leaks,
        better=better,
        method_a=method_a,
        method_b=method_b,
    )


def _predictions_to_compare(side: Evidence, other: Evidence) -> tuple[Method, Evidence]:
    """Choose the predictions by which `side` is compared.

    Held-out predictions are preferred, unless the other side has no predictions for those subjects.
    """
    if side.locked is not None:
        locked = replace(side, units=side.locked, candidates=(Candidate(side.locked),))
        theirs = other if other.locked is None else replace(other, units=other.locked)
        if side.nested or locked.labels().keys() <= theirs.labels().keys():
            return "nested" if side.nested else "holdout", locked
    if side.candidates:
        return "bootstrap", side
    return "uncorrected", replace(side, candidates=(Candidate(side.units),))


def _shared_subjects(a: str, first: Evidence, b: str, second: Evidence) -> list[str]:
    ours, theirs = first.labels(), second.labels()
    shared = [name for name in ours if name in theirs]
    if not shared:
        raise Refused(f"{a} and {b} share no subjects, so no paired test is possible. Run both on the same cohort.")
    if bool(first.classes) != bool(second.classes):
        raise Refused(
            f"One of {a} and {b} predicts a number and the other predicts a class. Run both with the same data.task."
        )
    if first.classes != second.classes:
        raise Refused(
            f"{a} has the classes {', '.join(first.classes)}, but {b} has {', '.join(second.classes)}. Use the same "
            "labels."
        )
    if first.unit != second.unit:
        raise Refused(
            f"{a} is scored by {first.unit} and {b} by {second.unit}. Run both with the same validation.split and "
            "validation.unit."
        )
    if unlike := [name for name in shared if ours[name] and theirs[name] and not ours[name] & theirs[name]]:
        raise Refused(
            f"Subject {unlike[0]} has different labels in {a} and {b}, so they were not run on the same cohort."
        )
    return shared


def _comparable_metric(first: Evidence, second: Evidence, metric: str | None) -> str:
    names = metrics_of(first.task, by_event=True)
    allowed = [name for name in names if all(METRICS[name].applies_to(side.units) for side in (first, second))]
    if metric is None:
        return first.metric if first.metric in allowed else TASKS[first.task].discrimination.name
    if metric not in allowed:
        raise Refused(f"--metric: {metric} cannot be compared here. Choose from: {', '.join(allowed)}.")
    return metric


def _resampled(side: Evidence, subjects: list[str]) -> list[str]:
    """Return the resampling unit of each subject: its person or, under a split by site, its site."""
    return [side.person[number] for number in _numbers(side, subjects)]


def _score(side: Evidence, subjects: list[str], metric: str) -> float:
    return score(side.units.renumbered(_numbers(side, subjects)), metric)[0]


def _among(side: Evidence, subjects: list[str]) -> Iterator[Candidate]:
    """Yield the candidates restricted to these subjects, which are renumbered in this order."""
    kept = _numbers(side, subjects)
    for candidate in side.candidates:
        weights = None if candidate.weights is None else candidate.weights[kept]
        yield Candidate(candidate.units.renumbered(kept), candidate.share, weights)


def _numbers(side: Evidence, subjects: list[str]) -> np.ndarray:
    number = {name: at for at, name in enumerate(side.subjects)}
    return np.array([number[name] for name in subjects])
