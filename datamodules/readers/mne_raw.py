"""A recording that MNE holds, continuous or in epochs, as a Signal."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from datamodules.readers.arrays import join_epochs, scaled_signal
from datamodules.readers.labels import look_like_eeg
from datamodules.readers.limits import BLOCK_BYTES, check_claims
from datamodules.readers.marks import STATUS, cut_at, restarts, sample_at, with_marks
from datamodules.readers.signal import Samples, Signal
from datamodules.records import Event

_BRAIN = {"eeg", "seeg", "ecog", "dbs"}
_VOLTAGE = _BRAIN | {"eog", "ecg", "emg", "bio"}
_UV_PER_VOLT = 1e6
MNE_LOCK = threading.RLock()
"""Hold this around each use of MNE on a file. MNE's `verbose` sets a global log level, which is not thread-safe."""


class UnitScale(NamedTuple):
    """The true scale of a voltage channel, for formats in which MNE may misread the unit."""

    unit_uv: float
    """The microvolts in the unit that the file states."""
    gain: float
    """The factor that converts MNE's values to microvolts."""


def is_join(label: str) -> bool:
    """Whether the label is one of MNE's markers for the join between two recordings."""
    return label in ("BAD boundary", "EDGE boundary")


def signal_from_raw(
    path: Path | str,
    raw: Any,
    is_boundary: Callable[[str], bool] = is_join,
    names: Sequence[str] | None = None,
    scales: Mapping[int, UnitScale] | None = None,
) -> Signal:
    """Wrap an MNE Raw. `is_boundary` recognises the format's markers of a pause, cut or join, which are not kept."""
    sfreq, samples = float(raw.info["sfreq"]), int(raw.n_times)
    names = tuple(str(name) for name in names or raw.ch_names)
    check_claims(path, len(names), sfreq, samples)
    unit_uv = _units(raw)
    gains = np.array([unit or 1.0 for unit in unit_uv])
    for row, scale in (scales or {}).items():
        unit_uv[row], gains[row] = scale

    marks = raw.annotations
    events = [
        Event(start_seconds=float(onset), stop_seconds=float(onset + np.nan_to_num(duration)), label=str(label))
        for onset, duration, label in zip(marks.onset - raw.first_time, marks.duration, marks.description, strict=True)
        if np.isfinite(onset)
    ]
    step = max(1, BLOCK_BYTES // (8 * len(names)))

    def read(picks: Sequence[int], start: int, stop: int) -> Samples:
        stop = min(stop, samples)
        result = np.empty((len(picks), max(stop - start, 0)), np.float32)
        unique, order = np.unique(np.asarray(picks, int), return_inverse=True)
        for first in range(start, stop if len(picks) else start, step):
            last = min(first + step, stop)
            block = raw.get_data(unique, first, last, verbose="critical") * gains[unique, None]
            result[:, first - start : last - start] = block[order]
        result[np.isinf(result)] = np.nan
        return result

    annotations = tuple(event for event in events if not is_boundary(event.label))
    signal = Signal(names, _is_eeg(raw, names), sfreq, samples, read, annotations=annotations, unit_uv=tuple(unit_uv))
    firsts = [sample_at(signal, event.start_seconds) for event in events if is_boundary(event.label)]
    if STATUS in names and raw.get_channel_types()[row := names.index(STATUS)] == "stim":
        firsts += restarts(read([row], first, first + step)[0] for first in range(0, samples, step))
    return with_marks(cut_at(signal, firsts))


def signal_from_epochs(path: Path | str, epochs: Any) -> Signal:
    """Each epoch is labelled with the name of its event."""
    data = epochs.get_data(picks=np.arange(len(epochs.ch_names)), verbose="critical")
    signal = scaled_signal(path, join_epochs(data), epochs.ch_names, epochs.info["sfreq"], _units(epochs))
    name_of = {code: name for name, code in epochs.event_id.items()}
    labels = [str(name_of.get(code, code)) for code in epochs.events[:, 2]]
    return replace(signal, is_eeg=_is_eeg(epochs, signal.channels)).in_epochs(data.shape[2], labels)


def _units(held: Any) -> list[float | None]:
    from mne.io.constants import FIFF

    units: list[float | None] = []
    for kind, channel in zip(held.get_channel_types(), held.info["chs"], strict=True):
        in_volts = kind in _VOLTAGE or (kind != "stim" and channel["unit"] == FIFF.FIFF_UNIT_V)
        units.append(_UV_PER_VOLT if in_volts else None)
    return units


def _is_eeg(held: Any, names: Sequence[str]) -> tuple[bool, ...]:
    channels = zip(held.get_channel_types(), look_like_eeg(names), held.ch_names, strict=True)
    return tuple(kind in _BRAIN and named and name not in held.info["bads"] for kind, named, name in channels)
