"""Share a model's AUROC among the parts of its input, as Shapley values with intervals over people.

Taking one part away alone shows nothing where a neighbour carries the same news, or where the score stays perfect
anyway. So the parts are taken away one after another, in random orders, and each gets the mean loss at its turn.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweeps.scoring.intervals import CROSS_VALIDATED_GAP, Interval, student
from sweeps.scoring.units import Floats


class Shares(NamedTuple):
    drops: list[Interval]
    stand_out: list[bool]
    """Whether each is above zero even when all the parts tried are allowed for."""


def standings(intact: Floats, labels: NDArray[np.int64], probabilities: Floats) -> Floats:
    """For each excerpt, the share of the other classes' intact excerpts that it outranks for its own class.

    `probabilities` is (excerpts, ..., classes). For the intact ones, the classes' mean standing is the AUROC.
    """
    found = np.zeros(probabilities.shape[:-1])
    for label in np.unique(labels):
        rivals, scores = np.sort(intact[labels != label, label]), probabilities[labels == label, ..., label]
        beaten = (rivals.searchsorted(scores, "left") + rivals.searchsorted(scores, "right")) / 2
        found[labels == label] = beaten / len(rivals)
    return found


def class_mean(values: Floats, labels: NDArray[np.int64]) -> Floats:
    """The mean over excerpts, with every class weighing the same."""
    return np.asarray(np.mean([values[labels == label].mean(axis=0) for label in np.unique(labels)], axis=0))


def share_out(
    intact: Floats, swapped: Floats, orders: NDArray[np.int64], labels: NDArray[np.int64], people: Sequence[str]
) -> Shares:
    """`swapped` is (excerpts, orders, turns, classes), and `orders` names the part that went at each turn."""
    before = standings(intact, labels, intact)[:, None, None].repeat(orders.shape[1], axis=1)
    losses = -np.diff(standings(intact, labels, swapped), axis=2, prepend=before)
    by_part = np.take_along_axis(losses, orders.argsort(axis=2), axis=2).mean(axis=1)  # (excerpts, parts)

    classes, person = np.unique(labels), np.unique(people, return_inverse=True)[1]
    # The rivals stay intact, and strangers of an excerpt's own class take nothing from it. An AUROC loses on all sides.
    by_part = by_part * len(classes) / (len(classes) - 1)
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
