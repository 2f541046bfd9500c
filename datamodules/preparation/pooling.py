"""Features that are averaged over a recording. Each window keeps its place, and holds its recording's mean."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from datamodules.features.base import Feature
from datamodules.readers.signal import Samples

Arrays = Callable[[int], Sequence[Samples]]
"""Gives a recording's parts, each with a row for every window."""


def served(arrays: Arrays, kept: Sequence[NDArray[Any]], feature: Feature, sfreq: float) -> Arrays:
    """What a model is given of the cached `arrays`: pooled if the feature asks for that, and then derived.

    `kept` has the rows of each recording that were not dropped. Only they count towards its mean.
    """
    if not feature.pooled and not feature.derives:
        return arrays  # They stay mapped from the cache.

    @cache
    def finished(recording: int) -> list[Samples]:
        rows, parts = kept[recording], arrays(recording)
        if not len(rows):
            return list(parts)
        if not feature.pooled:
            return [feature.derive(part, sfreq) for part in parts]
        means = [feature.derive(part[rows].mean(axis=0, keepdims=True), sfreq) for part in parts]
        return [np.broadcast_to(mean, (len(parts[0]), *mean.shape[1:])) for mean in means]

    return finished


def one_for_each_recording(windows: NDArray[np.int64], recording: NDArray[np.int64]) -> NDArray[np.int64]:
    """To train on: the others are copies, which would give long recordings more weight."""
    _, first = np.unique(recording[windows], return_index=True)
    return windows[first]
