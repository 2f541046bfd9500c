"""What a model should score on new people, and whether two models differ. Nothing is trained again."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from sweeps.scoring.intervals import (
    CROSS_VALIDATED,
    CROSS_VALIDATED_GAP,
    Interval,
    Spread,
    effective_size,
    interval,
    student,
)
from sweeps.scoring.metrics import People, Tally
from sweeps.scoring.units import Floats, Units

_PRUNING_LEVEL = 0.1


@dataclass(frozen=True)
class Contender:
    """Predictions that win a sweep in some draws of its people. A model that nobody picked wins them all."""

    units: Units
    share: float = 1.0
    """Of the draws."""
    luck: Floats | None = None
    """For each subject, how much the draws that it wins favour them. Times their influence, it is the optimism."""


@dataclass(frozen=True)
class Expectation:
    """One metric, averaged over the contenders."""

    metric: str
    value: float
    """With the optimism of picking taken off."""
    spread: Spread
    influence: Floats
    tally: Tally
    """Of the first contender, which says how many people and observations there are."""

    def interval(self, inflation: float = CROSS_VALIDATED, level: float = 0.95) -> Interval:
        return interval(self.value, self.spread, self.tally, self.metric, inflation, level)

    def variance_of_share(self) -> float:
        """At the corrected value. A lucky score lies nearer to 1, where shares vary less."""
        share = min(max(self.value, 0.0), 1.0)
        size = effective_size(share, self.spread, self.tally, self.metric)
        return share * (1 - share) / max(size, 1.0)


class Paired(NamedTuple):
    first: float
    second: float
    difference: Interval
    p_value: float
    """Two-sided."""


def expect(contenders: Iterable[Contender], metrics: Sequence[str], person: People) -> dict[str, Expectation]:
    """The contenders are read once, so that they need not all be in memory."""
    _, first_subject, person = np.unique(np.asarray(person), return_index=True, return_inverse=True)
    leading, shares, lucks, scored = None, [], [], []
    for contender in contenders:
        tally = Tally(contender.units, person)
        leading = leading or tally
        shares.append(contender.share)
        lucks.append(np.zeros(len(first_subject)) if contender.luck is None else contender.luck[first_subject])
        scored.append([tally.score(metric) for metric in metrics])
    assert leading is not None
    found = {}
    for at, metric in enumerate(metrics):
        scores = np.array([row[at][0] for row in scored])
        influences = np.array([row[at][1] for row in scored])
        weights = np.where(np.isfinite(scores), shares, 0.0)
        weights = weights / (weights.sum() or np.nan)
        score = float(weights @ np.nan_to_num(scores))
        optimism = float(weights @ (influences * lucks).sum(axis=1))
        spread = Spread(score, float(weights @ (influences**2).sum(axis=1)))
        found[metric] = Expectation(metric, score - optimism, spread, weights @ influences, leading)
    return found


def expect_plainly(units: Units, metric: str, person: People) -> Expectation:
    """For predictions that no choice was made on."""
    return expect([Contender(units)], [metric], person)[metric]


def difference(first: Expectation, second: Expectation, inflation: float = CROSS_VALIDATED_GAP) -> Paired:
    """First minus second. Both must be of the same people."""
    values = [float(np.clip(one.value, 0, 1)) for one in (first, second)]
    gap = values[0] - values[1]
    if not np.isfinite(gap):
        return Paired(values[0], values[1], Interval(np.nan, np.nan, np.nan), np.nan)
    spreads = np.sqrt(first.spread.variance * second.spread.variance)
    correlation = float(first.influence @ second.influence / spreads) if spreads > 1e-20 else 0.0
    ours, theirs = first.variance_of_share(), second.variance_of_share()
    variance = ours + theirs - 2 * correlation * np.sqrt(ours * theirs)
    # Two models that differ alike on a handful of people are still known only to half an observation.
    observations = first.tally.observations(first.metric, (values[0] + values[1]) / 2)
    error = float(np.sqrt(inflation * max(variance, (0.5 / max(observations, 1.0)) ** 2)))
    people = first.tally.people(first.metric)
    margin = student(people, 0.95) * error
    p_value = 2 * float(scipy.special.stdtr(people - 1, -abs(gap) / error)) if people > 1 else 1.0
    return Paired(values[0], values[1], Interval(gap, max(-1.0, gap - margin), min(1.0, gap + margin)), p_value)


def paired(first: Units, second: Units, metric: str, person: People) -> Paired:
    """For two sets of predictions that no choice was made on, over the subjects that both have scored."""
    shared = first.seen() & second.seen()
    ours, theirs = (expect_plainly(units.only(shared), metric, person) for units in (first, second))
    return difference(ours, theirs)


def clearly_behind(trial: Units, leader: Units, metric: str, person: People) -> bool:
    """The pruning test. It waits for 50 subjects, or for two fifths of a smaller cohort but never fewer than 8."""
    shared = trial.seen() & leader.seen()
    if shared.sum() < min(50, max(8, int(0.4 * trial.n_subjects))):
        return False
    own, own_influence = Tally(trial.only(shared), person).score(metric)
    leading, leading_influence = Tally(leader.only(shared), person).score(metric)
    error = np.linalg.norm(own_influence - leading_influence)
    return bool(own - leading < scipy.special.ndtri(_PRUNING_LEVEL) * error)
