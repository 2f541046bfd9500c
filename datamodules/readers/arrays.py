"""Bare arrays, and the hints that make them signals."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from datamodules.errors import DataError
from datamodules.readers.hints import microvolts_per, require
from datamodules.readers.labels import look_like_eeg
from datamodules.readers.limits import check_claims
from datamodules.readers.signal import Samples, Signal
from datamodules.records import ReadHints


def signal_from_array(data_uv: ArrayLike, channels: Sequence[str], sfreq: float) -> Signal:
    """A signal from microvolts shaped (channels, samples)."""
    try:
        data = np.asarray(data_uv)
        data = data if data.dtype.kind in "iuf" else data.astype(np.float32)
    except (TypeError, ValueError):
        raise DataError("The signal holds values that are not numbers. Pass microvolts only.") from None
    if data.ndim != 2 or len(data) != len(channels):
        raise DataError(f"The signal has the shape {data.shape}. Pass it as ({len(channels)} channels, samples).")
    return scaled_signal("The signal", data, channels, sfreq, [1.0] * len(channels))


def scaled_signal(
    path: Path | str, data: NDArray[Any], channels: Sequence[str], sfreq: float, gains: Sequence[float | None]
) -> Signal:
    """`gains` turn each row into microvolts. None marks a row that is not a voltage."""
    check_claims(path, len(channels), sfreq, data.shape[1])
    names = tuple(str(name) for name in channels)

    def read(picks: Sequence[int], start: int, stop: int) -> Samples:
        part = data[:, start:stop]
        block = np.empty((len(picks), part.shape[1]), np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            for row, pick in zip(block, picks, strict=True):
                np.multiply(part[pick], gains[pick] or 1.0, out=row, dtype=np.float64)
        block[np.isinf(block)] = np.nan
        return block

    is_eeg = tuple(named and gain is not None for named, gain in zip(look_like_eeg(names), gains, strict=True))
    return Signal(names, is_eeg, float(sfreq), data.shape[1], read)


def hinted_signal(path: Path, data: NDArray[Any], hints: ReadHints) -> Signal:
    """A signal from a matrix that says nothing about itself."""
    if data.size == 0:
        raise DataError(f"{path} holds no samples. Export it again, or leave it out.")
    shape = " x ".join(map(str, data.shape))
    if data.dtype.kind not in "iuf" or sum(length > 1 for length in data.shape) > 2 or data.size == 1:
        raise DataError(
            f"{path} holds {shape or 'single'} values of type {data.dtype.name}, which is not one recording. "
            "Save real numbers with one axis for channels and one for time."
        )
    data = np.atleast_2d(data.squeeze())
    names, orientation = hints.channel_names, hints.orientation
    if len(data) == 1:
        orientation = "channels_by_samples"
    elif orientation is None and names and data.shape[0] != data.shape[1]:
        orientation = "channels_by_samples" if len(names) == len(data) else "samples_by_channels"
    if names and orientation and len(names) != data.shape[orientation == "samples_by_channels"]:
        raise DataError(
            f"{path} holds {shape} values, which does not fit {len(names)} channel names"
            + (f" as {hints.orientation}" if hints.orientation else "")
            + ". Correct data.channel_names (--channel-names) or data.orientation (--orientation)."
        )
    detail = f"It holds {shape} values."
    require(path, detail, sfreq=hints.sfreq, channel_names=names or None, unit=hints.unit, orientation=orientation)
    assert names and hints.sfreq
    data = data.T if orientation == "samples_by_channels" else data
    return scaled_signal(path, data, names, hints.sfreq, [microvolts_per(hints.unit)] * len(names))
