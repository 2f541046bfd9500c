"""Metrics, and how much each person moves them.

Counts are kept by person, so that leaving anyone out is a subtraction. The values are scikit-learn's.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sweeps.scoring.events import EVENT_METRICS, event_metric, event_terms
from sweeps.scoring.precision_recall import average_precisions
from sweeps.scoring.units import Floats, Units, ratio

METRICS = ("accuracy", "balanced_accuracy", "sensitivity", "specificity", "precision", "f1", "auroc")
FOR_A_PAPER = ("sensitivity", "specificity", "precision", "npv", "average_precision")
"""`precision` is the positive predictive value, and `npv` the negative one."""
WITHIN_SITES = "within_site_auroc"
"""The AUROC over those pairs alone that share what is resampled. Under a split by site, that is their site."""
People = Sequence[object] | NDArray[np.int64]
"""For each subject, who it is. Subjects that share a signal are one person."""

# How alike one person's predictions are taken to be at the least. It keeps a few people from counting as a crowd.
_LIKENESS_WITH_ONE_LABEL = 0.5
_LIKENESS_WITH_SEVERAL = 0.1
_DIGITS = 12  # Scores that differ only by rounding are a tie.


class Tally:
    def __init__(self, units: Units, person: People | None = None) -> None:
        """Without `person`, every subject is a person of their own."""
        self._units = units
        self._classes = units.probabilities.shape[1]
        self._person = np.arange(units.n_subjects)
        if person is not None:
            self._person = np.unique(np.asarray(person), return_inverse=True)[1]
        self._people = int(self._person.max()) + 1
        self._whose = self._person[units.subject]
        self._seen = np.bincount(self._person, units.seen(), self._people) > 0
        self._present = np.flatnonzero(np.bincount(units.label, minlength=self._classes))
        self._scored = np.array([self._classes - 1]) if units.has_positive else self._present

    def score(self, metric: str) -> tuple[float, Floats]:
        """The metric, and each person's influence on it by the jackknife: their squares sum to its variance."""
        scores = self._scores(metric)
        without = scores[1:]
        known = self._seen & np.isfinite(without)
        influence, count = np.zeros(self._people), known.sum()
        if count > 1:
            influence[known] = (without[known].mean() - without[known]) * np.sqrt((count - 1) / count)
        return float(scores[0]), influence

    def people(self, metric: str) -> int:
        """How many people the metric rests on."""
        if metric in EVENT_METRICS:
            return int((event_terms(metric, self.events)[1] > 0).sum())
        return int(self._seen.sum())

    def observations(self, metric: str, value: float) -> float:
        """The most independent observations that a share of about `value` can be worth, however well they agree."""
        if metric in EVENT_METRICS:
            counts = event_terms(metric, self.events)[1]
            if metric == "event_f1":
                counts = counts / 2  # It counts each event on both sides.
            return float(_discounted(counts, _LIKENESS_WITH_SEVERAL))
        true, called = (self.confusion.sum(axis=axis) / self._units.repeats for axis in (2, 1))
        one_label = ((true > 0).sum(axis=1) <= 1).all()
        likeness = _LIKENESS_WITH_ONE_LABEL if one_label else _LIKENESS_WITH_SEVERAL
        if metric == "accuracy":
            return float(_discounted(true.sum(axis=1), likeness))
        own, others = _discounted(true, likeness), _discounted(true.sum(axis=1, keepdims=True) - true, likeness)
        if metric in ("auroc", WITHIN_SITES):
            # Newcombe (2006): Hanley and McNeil's variance, made symmetric in the two classes.
            shape = (1 - value) / (2 - value) + value / (1 + value)
            return float(np.mean((own * others / (1 + ((own + others) / 2 - 1).clip(0) * shape))[self._scored]))
        by_class = {
            "balanced_accuracy": own[self._present],
            "sensitivity": own[self._scored],
            "specificity": others[self._scored],
            "precision": _discounted(called, likeness)[self._scored],
            "npv": _discounted(called.sum(axis=1, keepdims=True) - called, likeness)[self._scored],
            "average_precision": own[self._scored],
            "f1": _discounted((true + called) / 2, likeness)[self._scored],
        }[metric].clip(1)
        return float(len(by_class) ** 2 / (1 / by_class).sum())

    @cached_property
    def confusion(self) -> Floats:
        """(people, true class, decided class)."""
        classes = self._classes
        cells = (self._whose * classes + self._units.label) * classes + self._units.decisions()
        return np.bincount(cells, minlength=self._people * classes**2).reshape(-1, classes, classes).astype(float)

    @cached_property
    def events(self) -> Floats:
        """The event counts of each person."""
        assert self._units.events is not None
        return np.stack([np.bincount(self._person, column, self._people) for column in self._units.events.T], axis=1)

    def _scores(self, metric: str) -> Floats:
        """With everyone, then without each person in turn. NaN where that leaves a class without a member."""
        if metric in EVENT_METRICS:
            return event_metric(metric, _with_and_without(self.events))
        undefined = np.full(1 + self._people, np.nan)
        if not len(self._present) or (len(self._present) == 1 and metric in ("auroc", "balanced_accuracy")):
            return undefined
        ranking = {"auroc": self._auroc, WITHIN_SITES: self._auroc_within, "average_precision": self._average_precision}
        if metric in ranking:
            return np.asarray(np.mean([ranking[metric](index) for index in self._scored.tolist()], axis=0))
        hits, true, called = self._decided
        total = true.sum(axis=1, keepdims=True)
        if metric == "accuracy":
            return ratio(hits.sum(axis=1), total[:, 0])
        if metric == "balanced_accuracy":
            return np.asarray(ratio(hits, true)[:, self._present].mean(axis=1))
        if metric == "sensitivity":
            by_class = ratio(hits, true)
        elif metric == "specificity":
            by_class = ratio(total - true - called + hits, total - true)
        elif metric == "precision":
            by_class = np.where((true > 0) & (called == 0), 0.0, ratio(hits, called))
        elif metric == "npv":
            by_class = ratio(total - true - called + hits, total - called)
        else:
            by_class = ratio(2 * hits, true + called)
        return np.asarray(by_class[:, self._scored].mean(axis=1))

    @cached_property
    def _decided(self) -> tuple[Floats, Floats, Floats]:
        """By class: how many were rightly called it, truly are it, and were called it."""
        counts = _with_and_without(self.confusion)
        return counts.diagonal(axis1=1, axis2=2), counts.sum(axis=2), counts.sum(axis=1)

    def _average_precision(self, index: int) -> Floats:
        units = self._units
        return average_precisions(units.probabilities[:, index], units.label == index, self._whose, self._people)

    def _auroc_within(self, index: int) -> Floats:
        scores, positive = self._units.probabilities[:, index], self._units.label == index
        ordered, pairs = np.zeros(self._people), np.zeros(self._people)
        for person in range(self._people):
            high, low = (scores[(self._whose == person) & side] for side in (positive, ~positive))
            ordered[person], pairs[person] = _beaten(high, low).sum(), len(high) * len(low)
        return ratio(_with_and_without(ordered), _with_and_without(pairs))

    def _auroc(self, index: int) -> Floats:
        scores, positive = self._units.probabilities[:, index], self._units.label == index
        high, low = scores[positive], scores[~positive]
        whose_high, whose_low = self._whose[positive], self._whose[~positive]
        highs, lows = (np.bincount(whose, minlength=self._people) for whose in (whose_high, whose_low))
        beaten = _beaten(high, low)
        # The well-ordered pairs that each person is part of. Those within one person must count once, not twice.
        own = np.bincount(whose_high, beaten, self._people)
        own = own + np.bincount(whose_low, len(high) - _beaten(low, high), self._people)
        for person in np.flatnonzero(highs * lows):
            own[person] -= _beaten(high[whose_high == person], low[whose_low == person]).sum()
        ordered = np.append(beaten.sum(), beaten.sum() - own)
        return ratio(ordered, _with_and_without(highs) * _with_and_without(lows))


def _beaten(scores: Floats, rivals: Floats) -> Floats:
    """How many of the rivals each score outranks. Ties count half."""
    rivals = np.sort(rivals)
    return np.asarray((rivals.searchsorted(scores, "left") + rivals.searchsorted(scores, "right")) / 2)


def _with_and_without(counts: NDArray[np.float64] | NDArray[np.int64]) -> Floats:
    """The sum over people, then that sum less each person."""
    total = counts.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - counts], dtype=np.float64)


def _discounted(counts: Floats, likeness: float) -> Floats:
    """The sum over people, with each person's count divided by Kish's design effect."""
    return np.asarray((counts / (1 + likeness * (counts - 1).clip(0))).sum(axis=0))


def measure(units: Units, prefix: str = "", also: Sequence[str] = ()) -> dict[str, float]:
    """Every usual metric that these predictions define, and those that `also` names."""
    tally = Tally(units, np.zeros(units.n_subjects, np.int64))
    names = METRICS if units.events is None else METRICS + EVENT_METRICS
    values = {prefix + name: float(tally._scores(name)[0]) for name in (*names, *also)}
    return {name: round(value, _DIGITS) for name, value in values.items() if np.isfinite(value)}
