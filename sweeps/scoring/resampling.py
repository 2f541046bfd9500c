"""Intervals and paired tests, by resampling subjects. Nothing is trained again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from sweeps.scoring.metrics import Tally
from sweeps.scoring.units import Floats, Units

DRAWS = 1000
_PRUNING_DRAWS = 400
_PRUNING_LEVEL = 0.1


class Interval(NamedTuple):
    value: float
    low: float
    high: float


class Paired(NamedTuple):
    first: float
    second: float
    difference: Interval
    p_value: float
    """Two-sided."""


def draw_weights(person: Sequence[object], seed: int, draws: int = DRAWS, among: np.ndarray | None = None) -> Floats:
    """How often each subject is drawn: (draws, subjects). Subjects that are one person are drawn together."""
    among = np.ones(len(person), bool) if among is None else among
    people, index = np.unique(np.asarray(person)[among], return_inverse=True)
    weights = np.zeros((draws, len(person)))
    drawn = np.random.default_rng(seed).multinomial(len(people), np.full(len(people), 1 / len(people)), draws)
    weights[:, among] = drawn[:, index]
    return weights


def interval(value: float, draws: Floats, level: float = 0.95) -> Interval:
    defined = draws[np.isfinite(draws)]
    low, high = np.quantile(defined, [(1 - level) / 2, (1 + level) / 2]) if len(defined) else (np.nan, np.nan)
    return Interval(float(value), float(low), float(high))


def humbled(found: Interval, units: Units, metric: str) -> Interval:
    """A few subjects that are all judged right resample to certainty. Widen to Wilson's or Poisson's bound."""
    if metric == "false_alarms_per_hour" and units.events is not None:
        _, _, alarms, hours, _ = units.events.sum(axis=0)
        return found._replace(high=max(found.high, float(scipy.special.gammaincinv(alarms + 1, 0.975) / hours)))
    if found.high < 1 or metric in ("false_alarms_per_hour", "delay_seconds"):
        return found
    rarest = min(len(np.unique(units.subject[units.label == label])) for label in np.unique(units.label))
    count = int(units.seen().sum()) if metric == "accuracy" else rarest
    return found._replace(low=min(found.low, count / (count + 1.96**2)))


def score_with_draws(units: Units, metric: str, weights: Floats, among: np.ndarray | None = None) -> Floats:
    """The score itself, followed by that of each draw."""
    whole = np.ones(units.n_subjects) if among is None else among
    return Tally(units).score(metric, np.vstack([whole, weights]))


def plain_interval(units: Units, metric: str, person: Sequence[object], seed: int, level: float = 0.95) -> Interval:
    """For predictions that no choice was made on."""
    scores = score_with_draws(units, metric, draw_weights(person, seed, among=units.seen()))
    return humbled(interval(scores[0], scores[1:], level), units, metric)


def paired(first: Units, second: Units, metric: str, person: Sequence[object], seed: int, draws: int = DRAWS) -> Paired:
    """First minus second, on the subjects that both have scored."""
    shared = first.seen() & second.seen()
    weights = draw_weights(person, seed, draws, shared)
    a, b = (score_with_draws(units, metric, weights, shared) for units in (first, second))
    differences = (a - b)[1:][np.isfinite((a - b)[1:])]
    tail = min((differences <= 0).sum(), (differences >= 0).sum())
    p_value = min(1.0, 2 * (tail + 1) / (len(differences) + 1))
    return Paired(float(a[0]), float(b[0]), interval(a[0] - b[0], differences), float(p_value))


def clearly_behind(trial: Units, leader: Units, metric: str, person: Sequence[object], seed: int) -> bool:
    """The pruning test. It waits for 50 subjects, or for two fifths of a smaller cohort but never fewer than 8."""
    if (trial.seen() & leader.seen()).sum() < min(50, max(8, int(0.4 * trial.n_subjects))):
        return False
    test = paired(trial, leader, metric, person, seed, _PRUNING_DRAWS)
    return test.difference.value < 0 and test.p_value / 2 < _PRUNING_LEVEL
