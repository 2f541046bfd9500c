"""Estimate a model's score on new subjects, and test whether two models differ, from stored predictions."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from sweeps.scoring.intervals import CROSS_VALIDATED, CROSS_VALIDATED_GAP, Interval, Range, Spread, student
from sweeps.scoring.metrics import Metric, metric_named, score
from sweeps.scoring.tally import People, Tally
from sweeps.scoring.units import Floats, Units

_PRUNING_LEVEL = 0.2
"""Of the one-sided test. It was chosen by replaying full searches: see docs/search.md."""


@dataclass(frozen=True)
class Candidate:
    """Predictions that win a sweep in some bootstrap resamples. Without any selection, one candidate wins them all."""

    units: Units
    share: float = 1.0
    """The proportion of the resamples that this candidate wins."""
    weights: Floats | None = None
    """Each subject's mean extra weight in the resamples that it wins. Weights times influences give the bias."""


@dataclass(frozen=True)
class Expectation:
    """One metric, averaged over the candidates."""

    metric: Metric
    value: float
    """The score, corrected for selection bias."""
    spread: Spread
    influence: Floats

    def at_least_chance(self) -> "Expectation":
        """Raise a value below chance to chance: a model that has learnt nothing scores at chance on new subjects."""
        floor = self.metric.floor(self.spread.tally) if self.metric.floor and np.isfinite(self.value) else np.nan
        return replace(self, value=floor) if floor > self.value else self

    def interval(self, inflation: float = CROSS_VALIDATED, level: float = 0.95) -> Interval:
        if not np.isfinite(self.value):
            return Interval(np.nan, np.nan, np.nan)
        return self.metric.interval.interval(self.metric.clipped(self.value), self.spread, inflation, level)


class Paired(NamedTuple):
    first: float
    second: float
    difference: Interval
    p_value: float
    """The two-sided p-value."""


def expect(candidates: Iterable[Candidate], names: Sequence[str], person: People) -> dict[str, Expectation]:
    """Return each metric's mean over the candidates, corrected for selection bias, with its jackknife variance.

    The candidates are read once, so that they need not all be in memory.
    """
    _, first_subject, person = np.unique(np.asarray(person), return_index=True, return_inverse=True)
    metrics = [metric_named(name) for name in dict.fromkeys(names)]
    leading, shares, extra_weights, scored = None, [], [], []
    for candidate in candidates:
        tally = Tally(candidate.units, person)
        leading = leading or tally
        shares.append(candidate.share)
        extra_weights.append(
            np.zeros(len(first_subject)) if candidate.weights is None else candidate.weights[first_subject]
        )
        scored.append([metric.score(tally) for metric in metrics])
    assert leading is not None
    found = {}
    for at, metric in enumerate(metrics):
        scores = np.array([row[at][0] for row in scored])
        influences = np.array([row[at][1] for row in scored])
        weights = np.where(np.isfinite(scores), shares, 0.0)
        weights = weights / (weights.sum() or np.nan)
        mean = float(weights @ np.nan_to_num(scores))
        optimism = float(weights @ (influences * extra_weights).sum(axis=1))
        spread = Spread(mean, float(weights @ (influences**2).sum(axis=1)), leading, metric.people(leading))
        found[metric.name] = Expectation(metric, mean - optimism, spread, weights @ influences)
    return found


def forecast(
    candidates: Iterable[Candidate], names: Sequence[str], person: People, *, held_out: bool
) -> dict[str, Expectation]:
    """Like `expect`, but never below chance, unless the score is a measurement on held-out subjects."""
    found = expect(candidates, names, person)
    return found if held_out else {name: one.at_least_chance() for name, one in found.items()}


def expect_plainly(units: Units, metric: str, person: People) -> Expectation:
    """Return the score of predictions that were not selected, and so need no correction."""
    return expect([Candidate(units)], [metric], person)[metric]


def ranges(expectations: Mapping[str, Expectation], inflation: float = CROSS_VALIDATED) -> dict[str, Range]:
    return {name: Range.of(found.interval(inflation)) for name, found in expectations.items()}


def difference(first: Expectation, second: Expectation, inflation: float = CROSS_VALIDATED_GAP) -> Paired:
    """Test the first score minus the second by a paired t-test on jackknife variances.

    Both must be of the same metric and the same people.
    """
    kind, values = first.metric.interval, [one.metric.clipped(one.value) for one in (first, second)]
    gap = values[0] - values[1]
    if not np.isfinite(gap):
        return Paired(values[0], values[1], Interval(np.nan, np.nan, np.nan), np.nan)
    spreads = np.sqrt(first.spread.variance * second.spread.variance)
    correlation = float(first.influence @ second.influence / spreads) if spreads > 1e-20 else 0.0
    ours, theirs = kind.variance(values[0], first.spread), kind.variance(values[1], second.spread)
    variance = ours + theirs - 2 * correlation * np.sqrt(ours * theirs)
    error = float(np.sqrt(inflation * max(variance, kind.smallest_error(sum(values) / 2, first.spread) ** 2)))
    people, widest = first.spread.people, kind.limits[1] - kind.limits[0]
    margin = student(people, 0.95) * error
    p_value = 2 * float(scipy.special.stdtr(people - 1, -abs(gap) / error)) if people > 1 else 1.0
    return Paired(values[0], values[1], Interval(gap, max(-widest, gap - margin), min(widest, gap + margin)), p_value)


def paired(first: Units, second: Units, metric: str, person: People) -> Paired:
    """Test the difference between two sets of predictions that were not selected, on the subjects that both scored."""
    shared = first.seen() & second.seen()
    ours, theirs = (expect_plainly(units.only(shared), metric, person) for units in (first, second))
    return difference(ours, theirs)


def clearly_behind(trial: Units, leader: Units, metric: str, person: People) -> bool:
    """Return whether a trial is behind the leader, by a one-sided paired z-test. This is the pruning test.

    It waits for 50 subjects, or for two fifths of a smaller cohort but never fewer than 8.
    """
    shared = trial.seen() & leader.seen()
    if shared.sum() < min(50, max(8, int(0.4 * trial.n_subjects))):
        return False
    own, own_influence = score(trial.only(shared), metric, person)
    leading, leading_influence = score(leader.only(shared), metric, person)
    error = np.linalg.norm(own_influence - leading_influence)
    return bool(metric_named(metric).sign * (own - leading) < scipy.special.ndtri(_PRUNING_LEVEL) * error)
