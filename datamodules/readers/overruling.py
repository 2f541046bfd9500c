"""Resolve conflicts between a file and the user's hints. The file wins, with a warning, unless `overrule` is set."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from datamodules.errors import DataError
from datamodules.messages import some
from datamodules.readers import clock
from datamodules.readers.hints import microvolts_per, unit_of
from datamodules.readers.labels import as_electrode, canonical, look_like_eeg
from datamodules.readers.signal import Samples, Signal
from datamodules.records import ReadHints


def reconciled(path: Path | str, signal: Signal, hints: ReadHints) -> Signal:
    signal = _with_names(path, signal, hints)
    signal = _with_unit(signal, hints)
    return _with_rate(signal, hints)


def unused_hint(problem: str) -> str | None:
    """If the problem reports a hint that was not used, return that hint's name."""
    found = re.search(r"so data\.(\w+) was not used", problem)
    return found[1] if found else None


def _not_used(signal: Signal, fact: str, stated: str) -> Signal:
    return signal.with_problems(
        f"the file states {stated}, so data.{fact} was not used. "
        f"If the file is wrong, add --overrule {fact} (data.overrule: [{fact}])."
    )


def _with_names(path: Path | str, signal: Signal, hints: ReadHints) -> Signal:
    """The given names may be those of all the signals, or of the EEG channels alone."""
    names = [name for name in hints.channel_names or () if not clock.is_time(name) and name not in signal.skipped]
    all_rows = list(range(len(signal.channels)))
    eeg_rows = [row for row in all_rows if signal.is_eeg[row]]
    rows = all_rows if len(names) == len(all_rows) else eeg_rows
    if not names or _keys(names) == _keys([signal.channels[row] for row in rows]):
        return signal
    if "channel_names" not in hints.overrule:
        return _not_used(signal, "channel_names", f"the channels {some(signal.channels)}")
    if len(names) != len(rows):
        raise DataError(
            f"{path} has {len(all_rows)} signals, {len(eeg_rows)} of them EEG, and {len(names)} names were given. "
            "Give data.channel_names (--channel-names) a name for each."
        )
    renamed = dict(zip(rows, names, strict=True))
    channels = tuple(renamed.get(row, name) for row, name in enumerate(signal.channels))
    named_before, named_now = look_like_eeg(signal.channels), look_like_eeg(channels)
    is_eeg = []
    for row in all_rows:
        only_its_name_was_wrong = not named_before[row] and signal.unit_uv[row] is not None
        is_eeg.append(named_now[row] and (signal.is_eeg[row] or only_its_name_was_wrong))
    return replace(signal, channels=channels, is_eeg=tuple(is_eeg))


def _keys(names: Sequence[str]) -> list[str]:
    return [canonical(as_electrode(name)).casefold() for name in names]


def _with_unit(signal: Signal, hints: ReadHints) -> Signal:
    """Apply the given unit to EEG channels only, because an ECG in the same file often has another unit."""
    given = microvolts_per(hints.unit)
    stated = {row: unit for row, unit in enumerate(signal.unit_uv) if unit and unit != given and signal.is_eeg[row]}
    if given is None or not stated:
        return signal
    if "unit" not in hints.overrule:
        return _not_used(signal, "unit", " and ".join(sorted({unit_of(unit) for unit in stated.values()})))
    factors = np.ones((len(signal.channels), 1), np.float32)
    for row, unit in stated.items():
        factors[row] = given / unit

    def read(picks: Sequence[int], start: int, stop: int) -> Samples:
        return signal.read(picks, start, stop) * factors[list(picks)]

    unit_uv = tuple(given if row in stated else unit for row, unit in enumerate(signal.unit_uv))
    return replace(signal, read=read, unit_uv=unit_uv)


def _with_rate(signal: Signal, hints: ReadHints) -> Signal:
    if hints.sfreq is None or abs(hints.sfreq / signal.sfreq - 1) < 1e-6:
        return signal
    if "sfreq" not in hints.overrule:
        return _not_used(signal, "sfreq", f"{signal.sfreq:g} Hz")
    stretch = signal.sfreq / hints.sfreq
    annotations = [
        event.model_copy(
            update={"start_seconds": event.start_seconds * stretch, "stop_seconds": event.stop_seconds * stretch}
        )
        for event in signal.annotations
    ]
    return replace(
        signal,
        sfreq=hints.sfreq,
        runs=tuple((first, seconds * stretch) for first, seconds in signal.runs),
        annotations=tuple(annotations),
        native_sfreq=signal.native_sfreq and tuple(rate / stretch for rate in signal.native_sfreq),
    )
