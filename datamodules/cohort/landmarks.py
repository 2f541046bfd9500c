"""Fingerprints of a signal that survive cropping and changes of unit, offset or file format.

A landmark is a hash of the intervals between successive peaks of the signal's Teager energy. That energy is constant
for a steady sine wave, so signals that only share a strong rhythm do not share its peaks.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

_PEAK_SECONDS, _PEAK_SAMPLES = 0.125, 16
"""A peak is the highest point within this many seconds or samples on each side, whichever is longer."""
_INTERVALS = 8
_FEWEST_DISTINCT = 6
"""A landmark needs this many distinct intervals, as heartbeats, stimuli and calibration pulses are evenly spaced."""
_MOST_MARKS = 2048
_FEWEST_SHARED = 8
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


class Landmarks:
    """Collects a recording's landmarks, block by block."""

    def __init__(self, sfreq: float) -> None:
        self._reach = max(_PEAK_SAMPLES, round(_PEAK_SECONDS * sfreq))
        self._marks = [np.zeros(0, np.uint64)]

    def add(self, block: NDArray[np.float32]) -> None:
        if block.shape[1] > _INTERVALS * self._reach:
            self._marks += [_marks(row, self._reach) for row in block]

    def found(self) -> tuple[int, ...]:
        """Return the smallest hashes.

        As in MinHash, a recording and an excerpt of it then keep many of the same ones.
        """
        return tuple(np.unique(np.concatenate(self._marks))[:_MOST_MARKS].tolist())


def sharing(marks: Sequence[Sequence[int]]) -> list[tuple[int, int]]:
    """Return the pairs of recordings that share more landmarks than chance would explain."""
    everything = np.concatenate([np.zeros(0, np.int64), *(np.array(own, np.int64) for own in marks)])
    owners = np.repeat(np.arange(len(marks)), [len(own) for own in marks])
    order = np.argsort(everything, kind="stable")
    _, starts, counts = np.unique(everything[order], return_index=True, return_counts=True)
    shared: Counter[tuple[int, int]] = Counter()
    for start, count in zip(starts[counts > 1].tolist(), counts[counts > 1].tolist(), strict=True):
        having = owners[order[start : start + count]].tolist()
        # With many copies, linking neighbours is enough to connect them all.
        shared.update(combinations(having, 2) if count <= 8 else pairwise(having))
    return [pair for pair, count in shared.items() if count >= _FEWEST_SHARED]


def _marks(samples: NDArray[np.float32], reach: int) -> NDArray[np.uint64]:
    steps = np.diff(np.nan_to_num(samples).astype(np.float64))
    energy = steps[1:-1] ** 2 - steps[:-2] * steps[2:]
    peaks = np.flatnonzero((energy == scipy.ndimage.maximum_filter1d(energy, 2 * reach + 1)) & (energy > 0))
    if len(peaks) <= _INTERVALS:
        return np.zeros(0, np.uint64)
    patterns = sliding_window_view(np.diff(peaks), _INTERVALS)
    distinct = 1 + np.count_nonzero(np.diff(np.sort(patterns, axis=1), axis=1), axis=1)
    # Peaks closer together than `reach` are ties, which occur in a coarsely quantised signal.
    patterns = patterns[(distinct >= _FEWEST_DISTINCT) & (patterns.min(axis=1) > reach)]
    marks = np.zeros(len(patterns), np.uint64)
    for intervals in patterns.T.astype(np.uint64):
        marks = (marks + intervals) * _MULTIPLIER
        marks ^= marks >> np.uint64(29)
    return marks >> np.uint64(12)
