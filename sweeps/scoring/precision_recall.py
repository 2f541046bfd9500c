"""Average precision, with everyone and without each person in turn."""

import numpy as np
from numpy.typing import NDArray

from sweeps.scoring.units import Floats, ratio

_MOST_CELLS = 1 << 22


def average_precisions(scores: Floats, positive: NDArray[np.bool_], whose: NDArray[np.int64], people: int) -> Floats:
    """The first is scikit-learn's value. NaN where no positive is left."""
    # Precision counts only at a positive's score, so each row is filed under the highest such cut that it reaches.
    cuts = np.unique(-scores[positive])
    first_cut, width = np.searchsorted(cuts, -scores), len(cuts) + 1

    def at_each_cut(rows: NDArray[np.bool_], group: NDArray[np.int64], groups: int) -> NDArray[np.int64]:
        counts = np.bincount(group[rows] * width + first_cut[rows], minlength=groups * width)
        return counts.reshape(groups, width)[:, :-1]

    as_one = np.zeros_like(whose)
    hits, called = at_each_cut(positive, as_one, 1), at_each_cut(np.ones_like(positive), as_one, 1)
    found = [_average_precision(hits, called)]
    step = max(1, _MOST_CELLS // width)
    for first in range(0, people, step):
        count = min(step, people - first)
        rows = (whose >= first) & (whose < first + count)
        own_hits, own_called = (at_each_cut(own, whose - first, count) for own in (rows & positive, rows))
        found.append(_average_precision(hits - own_hits, called - own_called))
    return np.concatenate(found)


def _average_precision(hits: NDArray[np.int64], called: NDArray[np.int64]) -> Floats:
    """Of each row."""
    precision = hits.cumsum(axis=1) / called.cumsum(axis=1).clip(1)
    return ratio((hits * precision).sum(axis=1), hits.sum(axis=1))
