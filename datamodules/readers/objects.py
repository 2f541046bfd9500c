"""Recordings that are already in memory: MNE's Raw and Epochs, and arrays of microvolts."""

import sys
from typing import Any

import numpy as np

from datamodules.errors import DataError
from datamodules.readers.arrays import join_epochs, scaled_signal
from datamodules.readers.hints import microvolts_per
from datamodules.readers.mne_raw import signal_from_epochs, signal_from_raw
from datamodules.readers.overruling import reconciled
from datamodules.readers.signal import Signal
from datamodules.records import ReadHints


def is_mne(held: object) -> bool:
    """Whether the object is an MNE Raw or Epochs. If MNE has not been imported, it cannot be one."""
    mne = sys.modules.get("mne")
    return mne is not None and isinstance(held, mne.io.BaseRaw | mne.BaseEpochs)


def is_in_memory(held: object) -> bool:
    return isinstance(held, np.ndarray) or is_mne(held)


def signal_from_object(name: str, held: Any, hints: ReadHints) -> Signal:
    """Convert an MNE object, or an array of ([epochs,] channels, samples). `name` identifies it in errors."""
    if not is_mne(held):
        return _from_array(name, held, hints)
    is_epochs = isinstance(held, sys.modules["mne"].BaseEpochs)
    signal = signal_from_epochs(name, held) if is_epochs else signal_from_raw(name, held)
    return reconciled(name, signal, hints)


def _from_array(name: str, held: Any, hints: ReadHints) -> Signal:
    try:
        data = np.asarray(held)
    except ValueError:
        data = np.asarray(None)
    if data.dtype.kind not in "iuf" or data.ndim not in (2, 3):
        raise DataError(
            f"{name} is not a recording. Pass an MNE Raw or Epochs, or an array of microvolts shaped "
            "(channels, samples) or (epochs, channels, samples)."
        )
    names = hints.channel_names
    if not names or not hints.sfreq:
        raise DataError(
            f"{name} is an array, so it has no sampling rate and no channel names. Pass sfreq= and channel_names=."
        )
    if hints.orientation == "samples_by_channels":
        data = data.swapaxes(-1, -2)
    if data.shape[-2] != len(names):
        raise DataError(
            f"{name} has the shape {data.shape}, and there are {len(names)} channel names. Put channels on the "
            "second-to-last axis, and time on the last."
        )
    gains = [microvolts_per(hints.unit or "uV")] * len(names)
    if data.ndim == 2:
        return scaled_signal(name, data, names, hints.sfreq, gains)
    return scaled_signal(name, join_epochs(data), names, hints.sfreq, gains).in_epochs(data.shape[2])
