"""Attribute a model's AUROC, or its correlation with the label, to the parts of its input, as Shapley values.

Removing one part alone shows nothing if a neighbour carries the same information, or if the score stays perfect. The
parts are therefore removed one after another, in random orders, and each is credited with its mean loss of score
(permutation sampling).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweeps.scoring.intervals import CROSS_VALIDATED_GAP, Interval, student
from sweeps.scoring.units import Floats
from sweeps.tasks.base import Task


class Shares(NamedTuple):
    drops: list[Interval]
    stand_out: list[bool]
    """Whether each value is significantly above zero, after Bonferroni correction for the number of parts."""


def class_mean(values: Floats, labels: NDArray[np.int64]) -> Floats:
    """Return the mean over excerpts, with every class weighted equally."""
    return np.asarray(np.mean([values[labels == label].mean(axis=0) for label in np.unique(labels)], axis=0))


def share_out(
    task: Task,
    intact: Floats,
    swapped: Floats,
    orders: NDArray[np.int64],
    labels: NDArray[np.int64],
    people: Sequence[str],
) -> Shares:
    """Estimate each part's Shapley value, with its interval.

    `swapped` is (excerpts, orders, turns, outputs), and `orders` gives the part that was replaced at each turn.
    """
    before = task.contributions(intact, labels, intact)[:, None, None].repeat(orders.shape[1], axis=1)
    losses = -np.diff(task.contributions(intact, labels, swapped), axis=2, prepend=before)
    by_part = np.take_along_axis(losses, orders.argsort(axis=2), axis=2).mean(axis=1)  # (excerpts, parts)

    labels = task.contrast()[1][labels]
    classes, person = np.unique(labels), np.unique(people, return_inverse=True)[1]
    by_part = by_part * task.loss_factor()
    influence = np.zeros((person.max() + 1, by_part.shape[1]))
    for label in classes:
        of_class = by_part[labels == label]
        deviations = (of_class - of_class.mean(axis=0)) / (len(classes) * max(len(of_class) - 1, 1))
        np.add.at(influence, person[labels == label], deviations)
    drops, errors = class_mean(by_part, labels), np.sqrt(CROSS_VALIDATED_GAP * (influence**2).sum(axis=0))

    usual, strict = (student(len(influence), level) for level in (0.95, 1 - 0.05 / len(drops)))
    intervals = [
        Interval(drop, drop - usual * error, drop + usual * error) for drop, error in zip(drops, errors, strict=True)
    ]
    return Shares(intervals, (drops > strict * errors).tolist())
