"""Convert a long table (one row per sample of an electrode) to a wide one (one column per electrode)."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from datamodules.errors import DataError
from datamodules.readers.clock import Times
from datamodules.readers.limits import check_claims

Codes = NDArray[np.integer[Any]]


class Wide(NamedTuple):
    channels: list[int]
    values: NDArray[np.float32]
    """(samples, channels), with NaN where an electrode has no row."""
    times: Times | None
    breaks: list[int]
    """The first sample of each trial except the first, and the first sample after each gap."""


def pivot(
    path: Path, values: NDArray[np.float32], channel: Codes, trial: Codes, order: Times | None, times: Times | None
) -> Wide:
    """Pivot the rows. `order` is each row's sample number or time. Without it, the file's row order is used."""
    channels, column = np.unique(channel, return_inverse=True)
    check_claims(path, len(channels))
    is_ordered = order is not None and bool(np.isfinite(order).all())
    if order is None or not is_ordered:
        order = _ranks(_joined(trial, column)).astype(np.float64)
    places, place = np.unique(order, return_inverse=True)
    # When the sample number or time restarts, a new trial starts, even if no column says so.
    repeat = _ranks(_joined(_joined(trial, column), place))
    segment = _joined(trial, repeat)
    sample = _joined(segment, place)
    size = (int(sample.max()) + 1) * len(channels)
    if size > 2 * len(values) or (size > len(values) and (repeat.any() or not is_ordered)):
        raise DataError(
            f"{path}: its electrodes do not have the same samples, so they cannot be lined up. It may be truncated. "
            "If not, add the columns trial and sample, numbered the same way for every electrode."
        )

    wide = np.full((size // len(channels), len(channels)), np.nan, np.float32)
    wide[sample, column] = values
    row_of = np.zeros(len(wide), np.intp)
    row_of[sample] = np.arange(len(values))
    is_break = np.diff(segment[row_of]) != 0
    if times is None and len(places) > 1:
        is_break |= np.diff(order[row_of]) > 1.5 * np.median(np.diff(places))
    breaks = np.flatnonzero(is_break) + 1
    return Wide(channels.tolist(), wide, None if times is None else times[row_of], breaks.tolist())


def _joined(major: Codes, minor: Codes) -> Codes:
    """A code from 0 for each pair of codes, in their order."""
    return np.unique(major.astype(np.int64) * (int(minor.max()) + 1) + minor, return_inverse=True)[1]


def _ranks(codes: Codes) -> Codes:
    """For each row, how many earlier rows have its code."""
    order = np.argsort(codes, kind="stable")
    ranks = np.empty(len(codes), np.int64)
    ranks[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return ranks
