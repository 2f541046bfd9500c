"""The table of metrics. The spec's choices, the rankings, the intervals and the docs all come from it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from eegsweep_settings import choices
from sweeps.errors import Refused
from sweeps.scoring import classification as of_classes
from sweeps.scoring import regression as of_numbers
from sweeps.scoring.classification import size_of
from sweeps.scoring.events import chance_sensitivity, event_metric, event_terms
from sweeps.scoring.intervals import Fisher, Gamma, LogScale, Student, Unexplained, Wilson
from sweeps.scoring.tally import People, Tally, Unrelated, with_and_without
from sweeps.scoring.units import Floats, Units

BY_RECORDING, BY_WINDOW = "recording_", "window_"
"""Prefixes of a metric's name, where it is computed at that unit and not at the sweep's."""

_CLASSIFIERS, _REGRESSORS = ("classify", "events", "screen"), ("regress",)
_DIGITS = 12  # Scores that differ only by rounding are a tie.


@dataclass(frozen=True)
class Metric:
    name: str
    in_words: str
    function: Callable[[Tally], Floats]
    """Computes the value on all people, followed by the value without each person in turn."""
    interval: Student
    tasks: tuple[str, ...] = _CLASSIFIERS
    lower_is_better: bool = False
    chance: Callable[[Units], float] | None = None
    """Computes the score of the best guess without EEG, if the metric has a fixed chance level."""
    floor: Callable[[Tally], float] | None = None
    """Computes the score of these predictions if they were independent of the labels. Errors have no such limit."""
    squared_error: Callable[[float], float] | None = None
    """For a regression, turns a score into a number that is proportional to the mean squared error."""
    objective: bool = True
    """Whether a search may optimise it."""
    uses_threshold: bool = True
    by_event: bool = False
    by_site: bool = False

    def __str__(self) -> str:
        return self.name

    @property
    def sign(self) -> int:
        """The factor, 1 or -1, that turns a score into a number that is higher for the better model."""
        return -1 if self.lower_is_better else 1

    @property
    def is_at_most_one(self) -> bool:
        return self.interval.limits[1] == 1

    def score(self, tally: Tally) -> tuple[float, Floats]:
        """Return the value, and each person's jackknife influence on it."""
        return tally.jackknife(self.function(tally) if len(tally.whose) or self.by_event else tally.undefined())

    def people(self, tally: Tally) -> int:
        """Return how many people the metric is based on."""
        return int((event_terms(self.name, tally.events)[1] > 0).sum() if self.by_event else tally.seen.sum())

    def chance_level(self, units: Units) -> float:
        assert self.chance, f"{self.name} has no one chance level"
        return self.chance(units)

    def clipped(self, value: float) -> float:
        return float(np.clip(value, *self.interval.limits))

    def applies_to(self, units: Units) -> bool:
        """Return whether these predictions include what the metric needs, such as events or sites."""
        return not (self.by_event and units.events is None) and not (self.by_site and units.site is None)


def _event(
    name: str,
    in_words: str,
    interval: Student | None = None,
    counted: int = 1,
    chance: Callable[[Units], float] | None = None,
) -> Metric:
    """Define an event metric: a cost if `interval` is given, and otherwise a proportion.

    `counted` is how many times each event appears in the proportion's denominator.
    """

    def size(tally: Tally, value: float) -> float:
        counts = event_terms(name, tally.events)[1] / counted
        return float(of_classes.discounted(counts, of_classes.CORRELATION_WITH_SEVERAL_LABELS))

    def function(tally: Tally) -> Floats:
        return event_metric(name, with_and_without(tally.events))

    # A cost cannot be an objective, because a detector that never raises an alarm minimises it.
    is_cost = interval is not None
    kind = interval or Wilson(size)
    return Metric(name, in_words, function, kind, ("events",), is_cost, chance, objective=not is_cost, by_event=True)


def _error(name: str, in_words: str, function: Callable[[Tally], Floats], chance: Callable[[Units], float]) -> Metric:
    return Metric(name, in_words, function, LogScale(), _REGRESSORS, True, chance, squared_error=lambda error: error**2)


def _explained(name: str, in_words: str, function: Callable[[Tally], Floats], *, by_site: bool = False) -> Metric:
    plain = Metric(name, in_words, function, Unexplained(), _REGRESSORS, chance=lambda _: 0.0, by_site=by_site)
    return replace(plain, squared_error=lambda share: 1 - share)


def _correlation(name: str, in_words: str, function: Callable[[Tally], Floats]) -> Metric:
    return Metric(name, in_words, function, Fisher(), _REGRESSORS, chance=lambda _: 0.0, floor=lambda _: 0.0)


def _ranking(name: str, in_words: str, function: Callable[[Tally], Floats], *, by_site: bool = False) -> Metric:
    interval, half = Wilson(of_classes.auroc_size), lambda _: 0.5
    return Metric(name, in_words, function, interval, chance=half, floor=half, uses_threshold=False, by_site=by_site)


def _decided(
    name: str,
    in_words: str,
    function: Callable[[Tally], Floats],
    size: Callable[[Tally, float], float],
    chance: Callable[[Units], float] | None = None,
) -> Metric:
    def floor(tally: Tally) -> float:
        return float(function(Unrelated(tally.units, np.zeros(tally.units.n_subjects, np.int64)))[0])

    return Metric(name, in_words, function, Wilson(size), chance=chance, floor=floor)


def _prevalence(tally: Tally) -> float:
    return float(np.mean([np.mean(tally.units.label == index) for index in tally.scored]))


def _commonest_share(units: Units) -> float:
    return float(np.bincount(units.label).max() / len(units.label))


def _chance_of_events(units: Units) -> float:
    assert units.events is not None
    return chance_sensitivity(units.events)


_OF_MEMBERS = size_of(lambda n: n.true)
_TABLE = (
    _ranking("auroc", "AUROC", of_classes.auroc),
    _ranking("within_site_auroc", "AUROC within a site", of_classes.within_site_auroc, by_site=True),
    Metric(
        "average_precision",
        "average precision",
        of_classes.average_precision,
        Wilson(_OF_MEMBERS),
        floor=_prevalence,
        uses_threshold=False,
    ),
    _decided("accuracy", "accuracy", of_classes.accuracy, of_classes.accuracy_size, _commonest_share),
    _decided(
        "balanced_accuracy",
        "balanced accuracy",
        of_classes.balanced_accuracy,
        size_of(lambda n: n.true, every_class=True),
        chance=lambda units: 1 / len(np.unique(units.label)),
    ),
    _decided("sensitivity", "sensitivity", of_classes.sensitivity, _OF_MEMBERS),
    _decided("specificity", "specificity", of_classes.specificity, size_of(lambda n: n.total - n.true)),
    _decided("precision", "positive predictive value", of_classes.precision, size_of(lambda n: n.called)),
    _decided("npv", "negative predictive value", of_classes.npv, size_of(lambda n: n.total - n.called)),
    _decided("f1", "F1", of_classes.f1, size_of(lambda n: (n.true + n.called) / 2)),
    Metric("brier", "Brier score", of_classes.brier, LogScale(), lower_is_better=True, uses_threshold=False),
    _event("event_f1", "event F1", counted=2),
    _event("event_sensitivity", "event sensitivity", chance=_chance_of_events),
    _event("event_precision", "event precision"),
    _event("false_alarms_per_hour", "false alarms an hour", Gamma(partial(event_terms, "false_alarms_per_hour"), 1)),
    _event("alarm_share", "share of the time under alarm", Gamma(partial(event_terms, "alarm_share"), 1 / 60, (0, 1))),
    _event("delay_seconds", "delay in seconds", Student()),
    _explained("r2", "R²", of_numbers.r2),
    _explained("within_site_r2", "R² within a site", of_numbers.within_site_r2, by_site=True),
    _error("mae", "mean absolute error", of_numbers.mae, of_numbers.mae_of_the_mean),
    _error("rmse", "root mean squared error", of_numbers.rmse, of_numbers.rmse_of_the_mean),
    _correlation("pearson", "Pearson correlation", of_numbers.pearson),
    _correlation("spearman", "Spearman correlation", of_numbers.spearman),
)
METRICS = {metric.name: metric for metric in _TABLE}
OBJECTIVES = tuple(metric.name for metric in _TABLE if metric.objective)
EVENT_METRICS = tuple(metric.name for metric in _TABLE if metric.by_event)


def metric_named(name: str) -> Metric:
    if name not in METRICS:
        raise Refused(f"There is no metric {name}. {choices(name, METRICS)}")
    return METRICS[name]


def in_words(name: str) -> str:
    """Return a metric's name for a heading or a sentence. A name that is not in the table, such as `slope`, is kept."""
    if name.startswith(BY_RECORDING):
        return f"{in_words(name.removeprefix(BY_RECORDING))} by recording"
    return METRICS[name].in_words if name in METRICS else name.replace("_", " ")


def score(units: Units, name: str, person: People | None = None) -> tuple[float, Floats]:
    """Return a metric's value, and each person's jackknife influence on it."""
    return metric_named(name).score(Tally(units, person))


def measure(units: Units, names: Iterable[str], prefix: str = "") -> dict[str, float]:
    """Return the values of those metrics that are defined for these predictions."""
    tally, metrics = Tally(units, np.zeros(units.n_subjects, np.int64)), map(metric_named, names)
    values = {prefix + metric.name: metric.score(tally)[0] for metric in metrics if metric.applies_to(units)}
    return {name: round(value, _DIGITS) for name, value in values.items() if np.isfinite(value)}


def chance_levels(units: Units, names: Iterable[str], prefix: str = "") -> dict[str, float]:
    """Return the chance level of each metric that has one."""
    metrics = (metric for metric in map(metric_named, names) if metric.applies_to(units))
    return {prefix + metric.name: metric.chance(units) for metric in metrics if metric.chance}
