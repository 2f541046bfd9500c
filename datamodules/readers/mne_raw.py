"""A recording that MNE holds, continuous or in epochs, as a Signal."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from datamodules.readers.arrays import join_epochs, scaled_signal
from datamodules.readers.labels import look_like_eeg
from datamodules.readers.limits import BLOCK_BYTES, check_claims
from datamodules.readers.signal import Samples, Signal
from datamodules.records import Event

_BRAIN = {"eeg", "seeg", "ecog", "dbs"}
_VOLTAGE = _BRAIN | {"eog", "ecg", "emg", "bio"}
_UV_PER_VOLT = 1e6


class UnitScale(NamedTuple):
    """What a reader knows of a voltage channel's unit, where MNE may take it for another."""

    unit_uv: float
    """The microvolts in the unit that the file states."""
    gain: float
    """From MNE's values to microvolts."""


def is_join(label: str) -> bool:
    """MNE's own marks for a place where two recordings were joined."""
    return label in ("BAD boundary", "EDGE boundary")


def signal_from_raw(
    path: Path | str,
    raw: Any,
    is_boundary: Callable[[str], bool] = is_join,
    names: Sequence[str] | None = None,
    scales: Mapping[int, UnitScale] | None = None,
) -> Signal:
    """`is_boundary` knows the format's annotation for a place where the signal was paused, cut or joined."""
    sfreq, samples = float(raw.info["sfreq"]), int(raw.n_times)
    names = tuple(str(name) for name in names or raw.ch_names)
    check_claims(path, len(names), sfreq, samples)
    unit_uv = _units(raw)
    gains = np.array([unit or 1.0 for unit in unit_uv])
    for row, scale in (scales or {}).items():
        unit_uv[row], gains[row] = scale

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
        step = max(1, BLOCK_BYTES // (8 * len(names)))
        for first in range(start, stop if len(picks) else start, step):
            last = min(first + step, stop)
            block = raw.get_data(unique, first, last, verbose="critical") * gains[unique, None]
            result[:, first - start : last - start] = block[order]
        result[np.isinf(result)] = np.nan
        return result

    runs = tuple((first, first / sfreq) for first in sorted(boundaries) if first < samples)
    return Signal(names, _is_eeg(raw, names), sfreq, samples, read, runs, tuple(annotations), unit_uv=tuple(unit_uv))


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
