"""From a value and its variance to an interval that holds with few people. docs/trust.md has the measurements."""

from typing import NamedTuple

import numpy as np
import scipy

from sweeps.scoring.events import event_terms
from sweeps.scoring.metrics import Tally

CROSS_VALIDATED = 1.6
"""How many times larger the variance of a cross-validated score is than its test predictions show.

Each person also trains the models that score the others (Bates, Hastie and Tibshirani, 2021). That doubles the variance
where there is nothing to learn, and adds less where there is much. The calibration study chose the value.
"""
CROSS_VALIDATED_GAP = 2.0
"""The same, for a difference between two scores. It takes the worst case, as both may have learnt nothing."""
NESTED = 2.0
"""The same, for nested folds, where each person also helps to pick the others' winners."""
CROSS_VALIDATED_PROBABILITIES = 3.0
"""The same, for the Brier score and the calibration slope. They are not corrected for picking the winner either."""
HELD_OUT = 1.0
"""The same, for people who trained none of the models that are scored."""

# What one more alarm adds to a rate's numerator at the least: itself, or a minute in hours.
_SMALLEST_STEP = {"false_alarms_per_hour": 1.0, "alarm_share": 1 / 60}


class Interval(NamedTuple):
    value: float
    low: float
    high: float


class Spread(NamedTuple):
    """A score, and its variance over people."""

    score: float
    variance: float


def interval(value: float, spread: Spread, tally: Tally, metric: str, inflation: float, level: float) -> Interval:
    """Around `value`, which may be the score less its optimism."""
    if not np.isfinite(value):
        return Interval(np.nan, np.nan, np.nan)
    if metric in _SMALLEST_STEP:
        return _of_rate(max(value, 0.0), spread, tally, metric, inflation, level)
    quantile = student(tally.people(metric), level)
    if metric == "delay_seconds":
        margin = quantile * float(np.sqrt(inflation * spread.variance))
        return Interval(value, value - margin, value + margin)
    value = min(max(value, 0.0), 1.0)
    return wilson(value, effective_size(value, spread, tally, metric) / inflation, quantile)


def effective_size(share: float, spread: Spread, tally: Tally, metric: str) -> float:
    """How many independent observations would vary as much, or as many as the people can supply if that is fewer."""
    most = tally.observations(metric, share)
    if spread.variance < 1e-20:
        return most
    return min(most, spread.score * (1 - spread.score) / spread.variance)


def student(people: int, level: float) -> float:
    """How many standard errors each side of an interval spans. One person gives no bound."""
    return float(scipy.special.stdtrit(people - 1, (1 + level) / 2)) if people > 1 else np.inf


def wilson(share: float, observations: float, quantile: float) -> Interval:
    """Unlike the percentiles of a bootstrap, it keeps its width at 0 and at 1."""
    if observations <= 0 or np.isinf(quantile):
        return Interval(share, 0.0, 1.0)
    doubt = quantile**2 / observations
    middle = (share + doubt / 2) / (1 + doubt)
    margin = float(np.sqrt(doubt * share * (1 - share) + doubt**2 / 4)) / (1 + doubt)
    return Interval(share, min(share, max(0.0, middle - margin)), max(share, min(1.0, middle + margin)))


def _of_rate(rate: float, spread: Spread, tally: Tally, metric: str, inflation: float, level: float) -> Interval:
    """A gamma interval, after Fay and Feuer (1997). Its upper end allows for one more patient like the worst.

    A few patients raise most of the alarms, and a cohort may well lack them. With no alarm it is Poisson's bound.
    """
    amounts, hours = event_terms(metric, tally.events)
    least = _SMALLEST_STEP[metric] / hours.sum()
    variance = inflation * max(spread.variance, rate * least)
    step = max(least, amounts.max() / hours.sum())
    low = _gamma_quantile(rate, variance, (1 - level) / 2) if rate > 0 else 0.0
    high = _gamma_quantile(rate + step, variance + step**2, (1 + level) / 2)
    if metric == "alarm_share":
        return Interval(min(rate, 1.0), min(low, 1.0), min(high, 1.0))
    return Interval(rate, low, high)


def _gamma_quantile(mean: float, variance: float, share: float) -> float:
    return float(scipy.special.gammaincinv(mean**2 / variance, share) * variance / mean)
