"""Average features over a recording. Every window is kept, and holds its recording's mean."""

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
    """Return the model's input from the cached `arrays`: pooled if the feature asks for it, and then derived.

    `kept` holds each recording's rows that were not dropped. Only those rows count towards its mean.
    """
    if not feature.pooled and not feature.derives:
        return arrays  # The arrays stay memory-mapped from the cache.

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
    """Keep one window per recording for training. The others are copies that would overweight long recordings."""
    _, first = np.unique(recording[windows], return_index=True)
    return windows[first]
