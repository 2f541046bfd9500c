"""Features that are averaged over a recording. Each window keeps its place, and holds its recording's mean."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from datamodules.readers.signal import Samples

Arrays = Callable[[int], Sequence[Samples]]
"""Gives a recording's parts, each with a row for every window."""


def pooled(arrays: Arrays, kept: Sequence[NDArray[Any]]) -> Arrays:
    """`kept` has the rows of each recording that were not dropped. Only they count towards its mean."""

    @cache
    def means(recording: int) -> list[Samples]:
        rows = kept[recording]
        if not len(rows):
            return list(arrays(recording))
        return [np.broadcast_to(part[rows].mean(axis=0), part.shape) for part in arrays(recording)]

    return means


def one_for_each_recording(windows: NDArray[np.int64], recording: NDArray[np.int64]) -> NDArray[np.int64]:
    """To train on: the others are copies, which would give long recordings more weight."""
    _, first = np.unique(recording[windows], return_index=True)
    return windows[first]
