"""Confidence intervals from a value and its variance, for small cohorts. docs/statistics.md gives their coverage."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from sweeps.record import Record
from sweeps.scoring.tally import Tally
from sweeps.scoring.units import Floats

CROSS_VALIDATED = 1.6
"""How many times larger the variance of a cross-validated score is than its test predictions show.

Each person also trains the models that score the others (Bates, Hastie and Tibshirani, 2021). That doubles the variance
where there is nothing to learn, and adds less where there is much. The calibration study chose the value.
"""
CROSS_VALIDATED_ERRORS = 2.0
"""The factor for a regression. In a small cohort, R² depends on a few large errors that may happen to be absent."""
ADAPTIVE = 2.2
"""The factor for an adaptive sampler, which fits more of the cohort's chance peculiarities."""
CROSS_VALIDATED_GAP = 2.0
"""The factor for a difference between two scores.

It takes the worst case, in which neither model has learnt anything.
"""
NESTED = 2.0
"""The factor for nested folds, where each subject also helps to select the winners of the other folds."""
CROSS_VALIDATED_PROBABILITIES = 3.0
"""The factor for the Brier score and the calibration slope, which are also not corrected for selection bias."""
HELD_OUT = 1.0
"""The factor for subjects who trained none of the models that are scored."""


class Interval(NamedTuple):
    value: float
    low: float
    high: float


class Range(Record):
    """A value with its 95% interval. None where too few subjects leave it undefined."""

    value: float | None
    low: float | None
    high: float | None

    @classmethod
    def of(cls, found: Interval) -> "Range":
        return Range(**{end: value if math.isfinite(value) else None for end, value in found._asdict().items()})

    def text(self, form: str = ".3f") -> str:
        if self.value is None:
            return "undefined"
        if self.low is None or self.high is None:
            return f"{self.value:{form}} (too few subjects for an interval)"
        return f"{self.value:{form}} (95% interval {self.low:{form}} to {self.high:{form}})"


UNDEFINED = Range(value=None, low=None, high=None)


class Spread(NamedTuple):
    """A score, its variance over people, and the predictions that it comes from."""

    score: float
    variance: float
    tally: Tally
    people: int
    """How many people the metric is based on."""


class Student:
    """A symmetric Student's t interval, and the base of the other kinds, which respect a metric's limits.

    In each method, `value` may be the score corrected for selection bias.
    """

    limits = (-math.inf, math.inf)

    def interval(self, value: float, spread: Spread, inflation: float, level: float) -> Interval:
        margin = student(spread.people, level) * math.sqrt(inflation * spread.variance)
        return Interval(value, value - margin, value + margin)

    def variance(self, value: float, spread: Spread) -> float:
        return spread.variance

    def smallest_error(self, value: float, spread: Spread) -> float:
        """Return the lower limit on the standard error of a difference between two such metrics."""
        return 1e-12


class LogScale(Student):
    """A t interval on the log scale, for a mean error, which is positive and skewed."""

    limits = (0.0, math.inf)

    def interval(self, value: float, spread: Spread, inflation: float, level: float) -> Interval:
        relative_error = math.sqrt(inflation * spread.variance) / max(spread.score, 1e-12)
        factor = math.exp(min(student(spread.people, level) * relative_error, 700))
        return Interval(value, value / factor, value * factor)


class Unexplained(LogScale):
    """An interval for R². One minus R² is a ratio of two variances, so its interval is computed on the log scale."""

    limits = (-math.inf, 1.0)

    def interval(self, value: float, spread: Spread, inflation: float, level: float) -> Interval:
        unexplained = super().interval(1 - value, spread._replace(score=1 - spread.score), inflation, level)
        return Interval(value, 1 - unexplained.high, 1 - unexplained.low)


class Fisher(Student):
    """An interval for a correlation, on Fisher's z scale. It is never narrower than for normally distributed data."""

    limits = (-1.0, 1.0)

    def interval(self, value: float, spread: Spread, inflation: float, level: float) -> Interval:
        subjects = int(spread.tally.units.seen().sum())  # Under a split by site, `spread.people` counts the sites.
        variance = max(spread.variance / max(1 - spread.score**2, 1e-9) ** 2, 1 / max(subjects - 3, 1e-9))
        middle = math.atanh(min(max(value, -1 + 1e-12), 1 - 1e-12))
        margin = student(spread.people, level) * math.sqrt(inflation * variance)
        return Interval(value, min(value, math.tanh(middle - margin)), max(value, math.tanh(middle + margin)))


@dataclass(frozen=True)
class Wilson(Student):
    """A Wilson score interval for a proportion. `size` gives the upper limit on the effective sample size."""

    size: Callable[[Tally, float], float]
    limits = (0.0, 1.0)

    def interval(self, value: float, spread: Spread, inflation: float, level: float) -> Interval:
        return wilson(value, self._effective_size(value, spread) / inflation, student(spread.people, level))

    def variance(self, value: float, spread: Spread) -> float:
        """Return the variance at the corrected value.

        The uncorrected score is nearer to 1, where proportions vary less.
        """
        return value * (1 - value) / max(self._effective_size(value, spread), 1.0)

    def smallest_error(self, value: float, spread: Spread) -> float:
        """Return half an observation: even a difference that every subject shares is not known more precisely."""
        return 0.5 / max(self.size(spread.tally, value), 1.0)

    def _effective_size(self, value: float, spread: Spread) -> float:
        """Return the effective sample size: how many independent observations have this variance, limited to `size`."""
        most = self.size(spread.tally, value)
        return most if spread.variance < 1e-20 else min(most, spread.score * (1 - spread.score) / spread.variance)


@dataclass(frozen=True)
class Gamma(Student):
    """A gamma interval for a rate of alarms (Fay and Feuer, 1997). With no alarm, it is the Poisson bound.

    A few patients raise most of the alarms, and a cohort may well lack such patients. The upper end therefore allows
    for one more patient like the worst.
    """

    terms: Callable[[Floats], tuple[Floats, Floats]]
    """Computes the rate's numerator and denominator from event counts."""
    smallest_step: float
    """The least that one more alarm adds to the numerator."""
    limits: tuple[float, float] = (0.0, math.inf)

    def interval(self, value: float, spread: Spread, inflation: float, level: float) -> Interval:
        amounts, hours = self.terms(spread.tally.events)
        least = self.smallest_step / hours.sum()
        variance = inflation * max(spread.variance, value * least)
        step = max(least, amounts.max() / hours.sum())
        low = _gamma_quantile(value, variance, (1 - level) / 2) if value > 0 else 0.0
        high = _gamma_quantile(value + step, variance + step**2, (1 + level) / 2)
        return Interval(value, min(low, self.limits[1]), min(high, self.limits[1]))


def student(people: int, level: float) -> float:
    """Return the two-sided quantile of Student's t for this many people. It is infinite for one person."""
    return float(scipy.special.stdtrit(people - 1, (1 + level) / 2)) if people > 1 else np.inf


def wilson(share: float, observations: float, quantile: float) -> Interval:
    """Return Wilson's score interval. Unlike a percentile bootstrap interval, it does not collapse at 0 or at 1."""
    if observations <= 0 or np.isinf(quantile):
        return Interval(share, 0.0, 1.0)
    shrinkage = quantile**2 / observations
    middle = (share + shrinkage / 2) / (1 + shrinkage)
    margin = float(np.sqrt(shrinkage * share * (1 - share) + shrinkage**2 / 4)) / (1 + shrinkage)
    return Interval(share, min(share, max(0.0, middle - margin)), max(share, min(1.0, middle + margin)))


def _gamma_quantile(mean: float, variance: float, share: float) -> float:
    return float(scipy.special.gammaincinv(mean**2 / variance, share) * variance / mean)
