"""Average precision, with everyone and without each person in turn."""

import numpy as np
from numpy.typing import NDArray

from sweeps.scoring.units import Floats


def average_precisions(scores: Floats, positive: NDArray[np.bool_], whose: NDArray[np.int64], people: int) -> Floats:
    """The first is scikit-learn's value. NaN where no positive is left."""
    # Precision counts only at a positive's score, so each row is filed under the highest such cut that it reaches.
    cuts = np.unique(-scores[positive])
    first_cut = np.searchsorted(cuts, -scores)

    def at_each_cut(rows: NDArray[np.int64]) -> NDArray[np.int64]:
        return np.bincount(first_cut[rows], minlength=len(cuts) + 1)[:-1]

    all_hits = at_each_cut(np.flatnonzero(positive))
    all_called = at_each_cut(np.arange(len(scores)))
    found = [_average_precision(all_hits, all_called)]
    ends = np.bincount(whose, minlength=people).cumsum()
    for own in np.split(np.argsort(whose), ends[:-1]):
        hits = all_hits - at_each_cut(own[positive[own]])
        found.append(_average_precision(hits, all_called - at_each_cut(own)))
    return np.array(found)


def _average_precision(hits: NDArray[np.int64], called: NDArray[np.int64]) -> float:
    if not hits.any():
        return np.nan
    precision = hits.cumsum() / called.cumsum().clip(1)
    return float(hits @ precision / hits.sum())
