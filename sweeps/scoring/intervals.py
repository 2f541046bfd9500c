"""From a value and its variance to an interval that holds with few people. docs/statistics.md has the measurements."""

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
"""The same, for a regression. In a small cohort, a few large errors that it happens to lack decide R²."""
ADAPTIVE = 2.2
"""The same, where the sampler followed the scores: it finds more of what sets this cohort apart by chance."""
CROSS_VALIDATED_GAP = 2.0
"""The same, for a difference between two scores. It takes the worst case, as both may have learnt nothing."""
NESTED = 2.0
"""The same, for nested folds, where each person also helps to pick the others' winners."""
CROSS_VALIDATED_PROBABILITIES = 3.0
"""The same, for the Brier score and the calibration slope. They are not corrected for picking the winner either."""
HELD_OUT = 1.0
"""The same, for people who trained none of the models that are scored."""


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
    """A kind of interval. This one is symmetric; the others respect a metric's limits.

    In each method, `value` may be the score less its selection bias.
    """

    limits = (-math.inf, math.inf)

    def interval(self, value: float, spread: Spread, inflation: float, level: float) -> Interval:
        margin = student(spread.people, level) * math.sqrt(inflation * spread.variance)
        return Interval(value, value - margin, value + margin)

    def variance(self, value: float, spread: Spread) -> float:
        return spread.variance

    def smallest_error(self, value: float, spread: Spread) -> float:
        """The lowest standard error that a difference between two such metrics is given."""
        return 1e-12


class LogScale(Student):
    """For a mean error, which is positive and skewed."""

    limits = (0.0, math.inf)

    def interval(self, value: float, spread: Spread, inflation: float, level: float) -> Interval:
        relative_error = math.sqrt(inflation * spread.variance) / max(spread.score, 1e-12)
        factor = math.exp(min(student(spread.people, level) * relative_error, 700))
        return Interval(value, value / factor, value * factor)


class Unexplained(LogScale):
    """For R². One minus it is a ratio of two variances, which is taken on the log scale."""

    limits = (-math.inf, 1.0)

    def interval(self, value: float, spread: Spread, inflation: float, level: float) -> Interval:
        rest = super().interval(1 - value, spread._replace(score=1 - spread.score), inflation, level)
        return Interval(value, 1 - rest.high, 1 - rest.low)


class Fisher(Student):
    """For a correlation, on Fisher's z scale. It is never narrower than for normal data."""

    limits = (-1.0, 1.0)

    def interval(self, value: float, spread: Spread, inflation: float, level: float) -> Interval:
        subjects = int(spread.tally.units.seen().sum())  # Under a split by site, `spread.people` counts the sites.
        variance = max(spread.variance / max(1 - spread.score**2, 1e-9) ** 2, 1 / max(subjects - 3, 1e-9))
        middle = math.atanh(min(max(value, -1 + 1e-12), 1 - 1e-12))
        margin = student(spread.people, level) * math.sqrt(inflation * variance)
        return Interval(value, min(value, math.tanh(middle - margin)), max(value, math.tanh(middle + margin)))


@dataclass(frozen=True)
class Wilson(Student):
    """For a proportion. `size` gives the most independent observations that the people can supply."""

    size: Callable[[Tally, float], float]
    limits = (0.0, 1.0)

    def interval(self, value: float, spread: Spread, inflation: float, level: float) -> Interval:
        return wilson(value, self._effective_size(value, spread) / inflation, student(spread.people, level))

    def variance(self, value: float, spread: Spread) -> float:
        """At the corrected value. A selected score lies nearer to 1, where proportions vary less."""
        return value * (1 - value) / max(self._effective_size(value, spread), 1.0)

    def smallest_error(self, value: float, spread: Spread) -> float:
        """Two models that differ alike on a handful of people are still known only to half an observation."""
        return 0.5 / max(self.size(spread.tally, value), 1.0)

    def _effective_size(self, value: float, spread: Spread) -> float:
        """How many independent observations would vary as much, or `size` if that is fewer."""
        most = self.size(spread.tally, value)
        return most if spread.variance < 1e-20 else min(most, spread.score * (1 - spread.score) / spread.variance)


@dataclass(frozen=True)
class Gamma(Student):
    """For a rate of alarms, after Fay and Feuer (1997). Its upper end allows for one more patient like the worst.

    A few patients raise most of the alarms, and a cohort may well lack them. With no alarm it is Poisson's bound.
    """

    terms: Callable[[Floats], tuple[Floats, Floats]]
    """From event counts to the rate's numerator and denominator."""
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


def _gamma_quantile(mean: float, variance: float, share: float) -> float:
    return float(scipy.special.gammaincinv(mean**2 / variance, share) * variance / mean)
