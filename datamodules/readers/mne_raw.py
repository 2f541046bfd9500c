"""A recording that MNE has opened, as a Signal."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from datamodules.readers.labels import look_like_eeg
from datamodules.readers.limits import BLOCK_BYTES, check_claims
from datamodules.readers.signal import Samples, Signal
from datamodules.records import Event

_BRAIN = {"eeg", "seeg", "ecog", "dbs"}
_VOLTAGE = _BRAIN | {"eog", "ecg", "emg", "bio"}


def signal_from_raw(
    path: Path, raw: Any, is_boundary: Callable[[str], bool], names: Sequence[str] | None = None
) -> Signal:
    """`is_boundary` knows the format's annotation for a place where the signal was paused, cut or joined."""
    from mne.io.constants import FIFF

    sfreq, samples = float(raw.info["sfreq"]), int(raw.n_times)
    names = tuple(str(name) for name in names or raw.ch_names)
    check_claims(path, len(names), sfreq, samples)
    kinds = raw.get_channel_types()
    in_volts = [
        kind in _VOLTAGE or (kind != "stim" and channel["unit"] == FIFF.FIFF_UNIT_V)
        for kind, channel in zip(kinds, raw.info["chs"], strict=True)
    ]
    is_eeg = tuple(
        kind in _BRAIN and named and name not in raw.info["bads"]
        for kind, named, name in zip(kinds, look_like_eeg(names), raw.ch_names, strict=True)
    )

    annotations, boundaries = [], {0}
    for onset, duration, label in zip(
        raw.annotations.onset - raw.first_time, raw.annotations.duration, raw.annotations.description, strict=True
    ):
        if is_boundary(str(label)):
            # EEGLAB puts a boundary half way between two samples.
            boundaries.add(max(0, int(np.ceil(onset * sfreq - 0.25))))
        elif np.isfinite(onset):
            stop = onset + np.nan_to_num(duration)
            annotations.append(Event(start_seconds=float(onset), stop_seconds=float(stop), label=str(label)))

    def read(picks: Sequence[int], start: int, stop: int) -> Samples:
        stop = min(stop, samples)
        result = np.empty((len(picks), max(stop - start, 0)), np.float32)
        unique, order = np.unique(np.asarray(picks, int), return_inverse=True)
        gains = np.where(in_volts, 1e6, 1.0)[unique, None]
        step = max(1, BLOCK_BYTES // (8 * len(names)))
        for first in range(start, stop if len(picks) else start, step):
            last = min(first + step, stop)
            block = raw.get_data(unique, first, last, verbose="critical") * gains
            result[:, first - start : last - start] = block[order]
        result[np.isinf(result)] = np.nan
        return result

    runs = tuple((first, first / sfreq) for first in sorted(boundaries) if first < samples)
    return Signal(names, is_eeg, sfreq, samples, read, runs, tuple(annotations))
