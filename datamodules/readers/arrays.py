"""Build a signal from a bare array, using the user's hints for what the array does not say."""

from collections.abc import Sequence
from itertools import permutations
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

# The axis orders of MNE, Keras and EEGLAB, respectively.
_USUAL_ORDERS = ("epochs_by_channels_by_samples", "epochs_by_samples_by_channels", "channels_by_samples_by_epochs")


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
    """Build a signal from an array. `gains` convert each row to microvolts; None marks a row that is not a voltage."""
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
    return Signal(names, is_eeg, float(sfreq), data.shape[1], read, unit_uv=tuple(gains))


def join_epochs(epochs: NDArray[Any]) -> NDArray[Any]:
    """(epochs, channels, samples) -> (channels, the samples of one epoch after the other)."""
    return epochs.transpose(1, 0, 2).reshape(epochs.shape[1], -1)


def label_text(value: object) -> str:
    """Return a label as text. MATLAB stores the class 1 as 1.0, so whole numbers lose their decimal point."""
    if isinstance(value, bytes):
        return value.decode("latin-1").strip()
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()


def hinted_signal(path: Path, data: NDArray[Any], hints: ReadHints, labels: Sequence[str] = ()) -> Signal:
    """Build a signal from an array without metadata. `labels` may hold one label for each epoch."""
    if data.size == 0:
        raise DataError(f"{path} holds no samples. Export it again, or leave it out.")
    if data.dtype.kind not in "iuf" or data.squeeze().ndim > 3 or data.size == 1:
        raise DataError(
            f"{path} holds {_shape(data) or 'single'} values of type {data.dtype.name}, which is not one recording. "
            "Save real numbers with an axis for channels, one for time, and one for epochs if it has them."
        )
    names = hints.channel_names or ()
    # Epochs of a single channel have an axis of length 1. Squeezing it would make them look like many channels.
    is_epochs_of_one = data.ndim == 3 and len(names) == 1 and data.squeeze().ndim == 2
    if not is_epochs_of_one:
        data = data.squeeze()
    if data.ndim == 3:
        return _open_epochs(path, data, hints, labels)
    if data.ndim == 1:
        return _signal(path, _unstacked(path, data, hints), hints)

    orientation = hints.orientation
    if orientation is None and names and data.shape[0] != data.shape[1]:
        orientation = "channels_by_samples" if len(names) == len(data) else "samples_by_channels"
    return _signal(path, _oriented(path, data, hints, orientation, ("channels", "samples")), hints)


def _signal(path: Path, data: NDArray[Any], hints: ReadHints) -> Signal:
    assert hints.channel_names and hints.sfreq
    return scaled_signal(path, data, hints.channel_names, hints.sfreq, [microvolts_per(hints.unit)] * len(data))


def _unstacked(path: Path, values: NDArray[Any], hints: ReadHints) -> NDArray[Any]:
    """Reshape a flat series to (channels, samples). Its channels may be stored end to end or interleaved."""
    count = len(hints.channel_names or ())
    detail = f"It holds one series of {len(values):,} values."
    if count != 1:
        detail += " If it holds the channels one after another, the orientation is channels_by_samples."
    if count and len(values) % count:
        raise DataError(
            f"{path} holds {len(values):,} values, which does not fit {count} channel names of one length. "
            "It may be truncated. If not, correct data.channel_names (--channel-names)."
        )
    _require_all(path, detail, hints, hints.orientation if count > 1 else "channels_by_samples")
    return values.reshape((count, -1), order="F" if hints.orientation == "samples_by_channels" else "C")


def _open_epochs(path: Path, data: NDArray[Any], hints: ReadHints, labels: Sequence[str]) -> Signal:
    orientation: str | None = hints.orientation if hints.orientation and "epochs" in hints.orientation else None
    if orientation is None and hints.channel_names:
        orientation = _epoch_orientation(path, data, len(hints.channel_names), len(labels))
    # Ask for the channel names first. They identify the axes, so the orientation may not be needed.
    _require_all(path, f"It holds {_shape(data)} values.", hints, orientation or "")
    epochs = _oriented(path, data, hints, orientation, ("epochs", "channels", "samples"))
    if labels and len(labels) != len(epochs):
        raise DataError(f"{path} has {len(epochs)} epochs and {len(labels)} labels. Save one label for each epoch.")
    return _signal(path, join_epochs(epochs), hints).in_epochs(epochs.shape[2], labels)


def _epoch_orientation(path: Path, data: NDArray[Any], channels: int, labels: int) -> str:
    """Return the only order of axes that fits, or else a common order in which there are more samples than epochs."""
    fitting = []
    for axes in permutations(("epochs", "channels", "samples")):
        length = dict(zip(axes, data.shape, strict=True))
        if length["channels"] == channels and labels in (0, length["epochs"]):
            fitting.append(("_by_".join(axes), length))
    if not fitting:
        counts = f"{channels} channel names" + (f" and {labels} labels" if labels else "")
        raise DataError(
            f"{path} holds {_shape(data)} values, which does not fit {counts}. "
            "Correct data.channel_names (--channel-names)."
        )
    usual = [name for name, length in fitting if name in _USUAL_ORDERS and length["samples"] > length["epochs"]]
    choices = [name for name, _ in fitting]
    if len(choices) == 1 or len(usual) == 1:
        return (usual or choices)[0]
    raise DataError(
        f"{path} holds {_shape(data)} values, and does not state which axis is time. "
        f"Set data.orientation (--orientation) to {' or '.join(choices)}."
    )


def _oriented(
    path: Path, data: NDArray[Any], hints: ReadHints, orientation: str | None, wanted: Sequence[str]
) -> NDArray[Any]:
    """Return the array with its axes in the `wanted` order."""
    names = hints.channel_names
    axes = orientation.split("_by_") if orientation else []
    if names and axes and (len(axes) != data.ndim or data.shape[axes.index("channels")] != len(names)):
        given = f" as {hints.orientation}" if hints.orientation else ""
        raise DataError(
            f"{path} holds {_shape(data)} values, which does not fit {len(names)} channel names{given}. "
            "Correct data.channel_names (--channel-names) or data.orientation (--orientation)."
        )
    _require_all(path, f"It holds {_shape(data)} values.", hints, orientation)
    return data.transpose([axes.index(axis) for axis in wanted])


def _require_all(path: Path, detail: str, hints: ReadHints, orientation: str | None) -> None:
    names = hints.channel_names or None
    require(path, detail, sfreq=hints.sfreq, channel_names=names, unit=hints.unit, orientation=orientation)


def _shape(data: NDArray[Any]) -> str:
    return " x ".join(map(str, data.shape))
