"""Metrics under any weighting of subjects.

A bootstrap scores each trial 2,000 times. Counts are kept by subject, so that all draws take one matrix product where
scikit-learn would take 2,000 calls. With equal weights the values are scikit-learn's.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from sweeps.scoring.units import Floats, Units

METRICS = ("accuracy", "balanced_accuracy", "sensitivity", "specificity", "precision", "f1", "auroc")
EVENT_METRICS = ("event_f1", "event_sensitivity", "event_precision", "false_alarms_per_hour", "delay_seconds")


def _ratio(above: Floats, below: Floats) -> Floats:
    """NaN where there is nothing to divide by."""
    return np.asarray(above / np.where(below > 0, below, np.nan))


def _mean_of_defined(values: Floats) -> Floats:
    return _ratio(np.nansum(values, axis=-1), np.isfinite(values).sum(axis=-1))


class Tally:
    def __init__(self, units: Units) -> None:
        self._units = units
        self._classes = units.probabilities.shape[1]
        self._scored = [self._classes - 1] if units.has_positive else list(range(self._classes))

    def score(self, metric: str, weights: Floats) -> Floats:
        """`weights` is (draws, subjects). A metric that a draw leaves undefined is NaN."""
        if metric in EVENT_METRICS:
            assert self._units.events is not None
            return event_metric(metric, weights @ self._units.events)
        if metric == "auroc":
            return _mean_of_defined(np.stack([self._auroc(index, weights) for index in self._scored], axis=-1))
        counts = (weights @ self.confusion.reshape(weights.shape[1], -1)).reshape(-1, self._classes, self._classes)
        hits, true, called = np.einsum("dcc->dc", counts), counts.sum(axis=2), counts.sum(axis=1)
        total = true.sum(axis=1, keepdims=True)
        if metric == "accuracy":
            return _ratio(hits.sum(axis=1), total[:, 0])
        if metric == "balanced_accuracy":
            return _mean_of_defined(_ratio(hits, true))
        by_class = {
            "sensitivity": _ratio(hits, true),
            "specificity": _ratio(total - true - called + hits, total - true),
            "precision": np.where(true > 0, np.nan_to_num(_ratio(hits, called)), _ratio(hits, called)),
            "f1": _ratio(2 * hits, true + called),
        }
        return _mean_of_defined(by_class[metric][:, self._scored])

    @cached_property
    def confusion(self) -> Floats:
        """(subjects, true class, decided class)."""
        units, classes = self._units, self._classes
        cells = (units.subject * classes + units.label) * classes + units.decisions()
        return np.bincount(cells, minlength=units.n_subjects * classes**2).reshape(-1, classes, classes).astype(float)

    def _auroc(self, index: int, weights: Floats) -> Floats:
        units, positive = self._units, self._units.label == index
        positives = np.bincount(units.subject[positive], minlength=units.n_subjects)
        negatives = np.bincount(units.subject[~positive], minlength=units.n_subjects)
        ordered = np.einsum("ds,ds->d", weights @ self._ordered_pairs[index], weights)
        return _ratio(ordered, (weights @ positives) * (weights @ negatives))

    @cached_property
    def _ordered_pairs(self) -> dict[int, Floats]:
        """By class: how often a positive of the column's subject outranks a negative of the row's. Ties count half."""
        units, found = self._units, {}
        for index in self._scored:
            scores, positive = units.probabilities[:, index], units.label == index
            high, whose = scores[positive], units.subject[positive]
            pairs = found[index] = np.zeros((units.n_subjects, units.n_subjects))
            for subject in np.unique(units.subject[~positive]):
                low = np.sort(scores[~positive & (units.subject == subject)])
                beaten = (np.searchsorted(low, high, "left") + np.searchsorted(low, high, "right")) / 2
                pairs[subject] = np.bincount(whose, beaten, units.n_subjects)
        return found


def event_metric(metric: str, counts: Floats) -> Floats:
    found, marked, false, hours, delay = np.moveaxis(counts, -1, 0)
    above, below = {
        "event_f1": (2 * found, found + marked + false),
        "event_sensitivity": (found, marked),
        "event_precision": (found, found + false),
        "false_alarms_per_hour": (false, hours),
        "delay_seconds": (delay, found),
    }[metric]
    return _ratio(above, below)


def measure(units: Units, prefix: str = "") -> dict[str, float]:
    """Every metric that these predictions define."""
    events = None if units.events is None else units.events.sum(axis=0, keepdims=True)
    tally = Tally(replace(units, n_subjects=1, subject=np.zeros_like(units.subject), events=events))
    names = METRICS if events is None else METRICS + EVENT_METRICS
    values = {prefix + name: float(tally.score(name, np.ones((1, 1)))[0]) for name in names}
    return {name: value for name, value in values.items() if np.isfinite(value)}
