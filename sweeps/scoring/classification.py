"""Classification metrics. Their values equal scikit-learn's.

Each returns its value on all people, then without each person in turn, for the jackknife. A value is NaN where that
leaves a class empty. Each metric also has a `size` function, which gives the upper limit on its effective sample size.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweeps.scoring.tally import Tally, with_and_without
from sweeps.scoring.units import Floats, Units, ratio

# The lowest intraclass correlation assumed for one person's predictions, so that few people never count as many.
_CORRELATION_WITH_ONE_LABEL = 0.5
CORRELATION_WITH_SEVERAL_LABELS = 0.1
_MOST_CELLS = 1 << 22


def accuracy(tally: Tally) -> Floats:
    hits, _, _, total = tally.decided
    return ratio(hits.sum(axis=1), total[:, 0])


def balanced_accuracy(tally: Tally) -> Floats:
    hits, true, _, _ = tally.decided
    return ratio(hits, true)[:, tally.present].mean(axis=1) if len(tally.present) > 1 else tally.undefined()


def by_class(formula: Callable[[Floats, Floats, Floats, Floats], Floats]) -> Callable[[Tally], Floats]:
    """Make a one-against-the-rest metric from a formula of the counts in `Tally.decided`."""
    return lambda tally: np.asarray(formula(*tally.decided)[:, tally.scored].mean(axis=1))


sensitivity = by_class(lambda hits, true, called, total: ratio(hits, true))
specificity = by_class(lambda hits, true, called, total: ratio(total - true - called + hits, total - true))
precision = by_class(lambda hits, true, called, total: np.where((true > 0) & (called == 0), 0.0, ratio(hits, called)))
npv = by_class(lambda hits, true, called, total: ratio(total - true - called + hits, total - called))
f1 = by_class(lambda hits, true, called, total: ratio(2 * hits, true + called))


def brier(tally: Tally) -> Floats:
    """Return the Brier score of the positive class or, if there is none, its sum over the classes."""
    units = tally.units
    errors = (units.outputs - np.eye(units.outputs.shape[1])[units.label]) ** 2
    total = errors[:, -1] if units.has_positive else errors.sum(axis=1)
    return ratio(tally.sums(total), tally.sums(np.ones(len(total))))


def auroc(tally: Tally) -> Floats:
    everyone = np.ones(len(tally.whose), bool)
    if len(tally.present) < 2:
        return tally.undefined()
    return np.asarray(np.mean([ratio(*_pairs(tally, index, everyone)) for index in tally.scored], axis=0))


def within_site_auroc(tally: Tally) -> Floats:
    """The AUROC over the pairs of predictions that come from one site."""
    assert tally.units.site is not None
    sites = [tally.units.site == site for site in np.unique(tally.units.site)]
    by_site = ([_pairs(tally, index, rows) for rows in sites] for index in tally.scored)
    return np.asarray(np.mean([ratio(*np.sum(counts, axis=0)) for counts in by_site], axis=0))


def _pairs(tally: Tally, index: int, rows: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """Count the correctly ordered pairs of one class against the rest, and all such pairs, among these rows."""
    scores, positive, whose = tally.units.outputs[rows, index], tally.units.label[rows] == index, tally.whose[rows]
    high, low, whose_high, whose_low = scores[positive], scores[~positive], whose[positive], whose[~positive]
    highs, lows = (np.bincount(own, minlength=tally.people) for own in (whose_high, whose_low))
    beaten = outranked(high, low)
    # The ordered pairs that each person is part of. Those within one person must count once, not twice.
    own = np.bincount(whose_high, beaten, tally.people)
    own = own + np.bincount(whose_low, len(high) - outranked(low, high), tally.people)
    for person in np.flatnonzero(highs * lows):
        own[person] -= outranked(high[whose_high == person], low[whose_low == person]).sum()
    return np.append(beaten.sum(), beaten.sum() - own), with_and_without(highs) * with_and_without(lows)


def outranked(scores: Floats, others: Floats) -> Floats:
    """Count how many of `others` each score exceeds. Ties count half."""
    others = np.sort(others)
    return np.asarray((others.searchsorted(scores, "left") + others.searchsorted(scores, "right")) / 2)


def average_precision(tally: Tally) -> Floats:
    units = tally.units
    each = [
        average_precisions(units.outputs[:, at], units.label == at, tally.whose, tally.people) for at in tally.scored
    ]
    return np.asarray(np.mean(each, axis=0))


def average_precisions(scores: Floats, positive: NDArray[np.bool_], whose: NDArray[np.int64], people: int) -> Floats:
    # Precision matters only at a positive's score, so each row is binned at the highest such threshold it reaches.
    cuts = np.unique(-scores[positive])
    first_cut, width = np.searchsorted(cuts, -scores), len(cuts) + 1

    def at_each_cut(rows: NDArray[np.bool_], group: NDArray[np.int64], groups: int) -> NDArray[np.int64]:
        counts = np.bincount(group[rows] * width + first_cut[rows], minlength=groups * width)
        return counts.reshape(groups, width)[:, :-1]

    def of_each_row(hits: NDArray[np.int64], called: NDArray[np.int64]) -> Floats:
        return ratio((hits * (hits.cumsum(axis=1) / called.cumsum(axis=1).clip(1))).sum(axis=1), hits.sum(axis=1))

    as_one = np.zeros_like(whose)
    hits, called = at_each_cut(positive, as_one, 1), at_each_cut(np.ones_like(positive), as_one, 1)
    found = [of_each_row(hits, called)]
    step = max(1, _MOST_CELLS // width)
    for first in range(0, people, step):
        count = min(step, people - first)
        rows = (whose >= first) & (whose < first + count)
        own_hits, own_called = (at_each_cut(own, whose - first, count) for own in (rows & positive, rows))
        found.append(of_each_row(hits - own_hits, called - own_called))
    return np.concatenate(found)


def operating_curve(units: Units, cuts: Floats) -> tuple[Floats, Floats]:
    """Return the false positive rate and the true positive rate at each threshold."""

    def reaching(scores: Floats) -> Floats:
        return np.asarray(1 - np.searchsorted(np.sort(scores), cuts, "left") / max(len(scores), 1))

    scores, positive = units.outputs[:, -1], units.label == units.outputs.shape[1] - 1
    return reaching(scores[~positive]), reaching(scores[positive])


def discounted(counts: Floats, correlation: float) -> Floats:
    """Return the effective sample size: the sum of each person's count divided by Kish's design effect."""
    return np.asarray((counts / (1 + correlation * (counts - 1).clip(0))).sum(axis=0))


class Counts(NamedTuple):
    """(people, classes): the units of each class, and those predicted to be of it. `total` is of all classes."""

    true: Floats
    called: Floats
    total: Floats

    @classmethod
    def of(cls, tally: Tally) -> "Counts":
        true, called = (tally.confusion.sum(axis=axis) / tally.units.repeats for axis in (2, 1))
        return cls(true, called, true.sum(axis=1, keepdims=True))

    def effective(self, counts: Floats) -> Floats:
        one_label = ((self.true > 0).sum(axis=1) <= 1).all()
        return discounted(counts, _CORRELATION_WITH_ONE_LABEL if one_label else CORRELATION_WITH_SEVERAL_LABELS)


def size_of(denominator: Callable[[Counts], Floats], *, every_class: bool = False) -> Callable[[Tally, float], float]:
    """Make the `size` function of a metric that is the mean over classes of proportions with these denominators."""

    def size(tally: Tally, value: float) -> float:
        counts = Counts.of(tally)
        sizes = counts.effective(denominator(counts))[tally.present if every_class else tally.scored].clip(1)
        return float(len(sizes) ** 2 / (1 / sizes).sum())

    return size


def accuracy_size(tally: Tally, value: float) -> float:
    counts = Counts.of(tally)
    return float(counts.effective(counts.total[:, 0]))


def auroc_size(tally: Tally, value: float) -> float:
    """Return AUROC's effective sample size, from Hanley and McNeil's variance as made symmetric by Newcombe (2006)."""
    counts = Counts.of(tally)
    own, others = counts.effective(counts.true), counts.effective(counts.total - counts.true)
    shape = (1 - value) / (2 - value) + value / (1 + value)
    return float(np.mean((own * others / (1 + ((own + others) / 2 - 1).clip(0) * shape))[tally.scored]))
