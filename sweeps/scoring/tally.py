"""Predictions counted by person, so that the jackknife can leave out any person by a subtraction."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sweeps.scoring.units import Floats, Units

People = Sequence[object] | NDArray[np.int64]
"""The person behind each subject id. Subjects that share a signal are one person."""


class Tally:
    def __init__(self, units: Units, person: People | None = None) -> None:
        """Without `person`, each subject is a different person."""
        self.units = units
        self._person = np.arange(units.n_subjects)
        if person is not None:
            self._person = np.unique(np.asarray(person), return_inverse=True)[1]
        self.people = int(self._person.max()) + 1
        self.whose = self._person[units.subject]
        """The person of each prediction."""
        self.seen = np.bincount(self._person, units.seen(), self.people) > 0

    def jackknife(self, scores: Floats) -> tuple[float, Floats]:
        """Return a metric's value and each person's influence, from its values on all people and without each person.

        The squares of the influences sum to the jackknife variance.
        """
        without = scores[1:]
        known = self.seen & np.isfinite(without)
        influence, count = np.zeros(self.people), known.sum()
        if count > 1:
            influence[known] = (without[known].mean() - without[known]) * np.sqrt((count - 1) / count)
        return float(scores[0]), influence

    def sums(self, values: Floats) -> Floats:
        """Sum a value over the predictions: for all people, then without each person in turn."""
        return with_and_without(np.bincount(self.whose, values, self.people))

    def undefined(self) -> Floats:
        return np.full(1 + self.people, np.nan)

    @cached_property
    def present(self) -> NDArray[np.int64]:
        """The classes that occur."""
        return np.unique(self.units.label)

    @cached_property
    def scored(self) -> NDArray[np.int64]:
        """The classes that a one-against-the-rest metric is averaged over."""
        return np.array([self.units.outputs.shape[1] - 1]) if self.units.has_positive else self.present

    @cached_property
    def confusion(self) -> Floats:
        """The confusion matrix of each person, as (people, true class, predicted class)."""
        classes = self.units.outputs.shape[1]
        cells = (self.whose * classes + self.units.label) * classes + self.units.decisions()
        return np.bincount(cells, minlength=self.people * classes**2).reshape(-1, classes, classes).astype(float)

    @cached_property
    def decided(self) -> tuple[Floats, Floats, Floats, Floats]:
        """By class: true positives, true members, predicted members and all units, for all and without each person."""
        counts = with_and_without(self.confusion)
        true = counts.sum(axis=2)
        return counts.diagonal(axis1=1, axis2=2), true, counts.sum(axis=1), true.sum(axis=1, keepdims=True)

    @cached_property
    def events(self) -> Floats:
        """The event counts of each person."""
        assert self.units.events is not None
        return np.stack([np.bincount(self._person, column, self.people) for column in self.units.events.T], axis=1)


class Unrelated(Tally):
    """A tally with the counts that are expected if the same decisions were independent of the labels."""

    @cached_property
    def decided(self) -> tuple[Floats, Floats, Floats, Floats]:
        _, true, called, total = super().decided
        return true * called / total.clip(1), true, called, total


def with_and_without(counts: NDArray[np.float64] | NDArray[np.int64]) -> Floats:
    """Return the sum over people, followed by that sum without each person."""
    total = counts.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - counts], dtype=np.float64)
