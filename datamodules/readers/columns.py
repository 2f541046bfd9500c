"""A table's columns as a signal: which of them are channels, in what unit, at what rate and with what gaps."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from datamodules.errors import DataError
from datamodules.readers import clock
from datamodules.readers.arrays import scaled_signal
from datamodules.readers.grid import SampleGrid
from datamodules.readers.hints import microvolts_per, require, unit_named
from datamodules.readers.labels import is_cap_label, is_electrode, is_numbered
from datamodules.readers.limits import check_claims
from datamodules.readers.signal import Signal
from datamodules.records import ReadHints

MIN_RAW_HZ = 16.0
_MUSE_RATES = (220.0, 256.0, 500.0)
_RATE = re.compile(
    r'(?:sampl(?:e|ing)[ _]?(?:rate|freq[a-z]*)|\bsampling(?=:)|\bsfreq|\bsrate|\bfs)\W{0,3}(?:hz\W|eeg_)?[\s:=,;"]*'
    r"(\d+(?:[.,]\d{1,2}(?!\d)|\.\d+)?)(?![.,]?\d)\s*(k?)",
    re.IGNORECASE,
)
_UNIT = re.compile(r'\bunits?[\s:=,;"]+([^\s,;"]+)', re.IGNORECASE)
_NAME_AND_UNIT = re.compile(r"(.+?)\s*(?:[(\[]([^()\[\]]+)[)\]]|[_ ](\S?V))", re.IGNORECASE)
_BAND = re.compile(r"(?:^|[\W_])(?:delta|theta|alpha|beta|gamma)", re.IGNORECASE)
_INDEX = re.compile(r"|#|n|unnamed: \d+|index|samples?(?:[ _]?(?:index|number|no\.?))?", re.IGNORECASE)


@dataclass(frozen=True)
class Columns:
    """The data read from one recording's rows of a table."""

    names: Sequence[str]
    values: NDArray[Any]
    """(samples, names)"""
    time_name: str = ""
    times: clock.Times | None = None
    skipped: Sequence[str] = ()
    breaks: Sequence[int] = ()
    """The first row of each trial except the first."""
    has_bands: bool = False
    is_muse: bool = False


def stated_above(comments: Sequence[str]) -> ReadHints:
    """Return the sampling rate and unit, if the lines above the table state them."""
    notes = "\n".join(comments)
    rate, unit = _RATE.search(notes), _UNIT.search(notes)
    stated: dict[str, object] = {}
    if rate:
        stated["sfreq"] = float(rate[1].replace(",", ".")) * (1000 if rate[2] else 1)
    if unit:
        stated["unit"] = unit_named(unit[1])
    if notes.lower().startswith("title:") and "sampling" in notes:
        stated["unit"] = "uV"  # Emotiv's own unit is a microvolt.
    return ReadHints().model_copy(update=stated)


def name_and_gain(cell: str) -> tuple[str, float | None]:
    """`Fp1 (mV)` is (`Fp1`, 1000)."""
    found = _NAME_AND_UNIT.fullmatch(cell)
    if not found:
        return cell, None
    gain = microvolts_per(found[2] or found[3])
    return (found[1], gain) if gain or (found[2] and is_electrode(found[1])) else (cell, None)


def names_a_channel(cell: str) -> bool:
    name, _ = name_and_gain(cell)
    return is_electrode(name) or is_cap_label(name) or is_numbered(name)


def time_column(header: Sequence[str]) -> int | None:
    return next((column for column, name in enumerate(header) if clock.is_time(name)), None)


def has_bands(header: Sequence[str]) -> bool:
    return any(map(_BAND.search, header))


def signal_columns(grid: SampleGrid, header: Sequence[str], used: Collection[int] = ()) -> list[int]:
    """Return the numeric columns, except times, row numbers, band powers and the columns in `used`."""
    check_claims(grid.path, len(header))
    columns = []
    for column, name in enumerate(header):
        if column in used or clock.is_time(name) or _INDEX.fullmatch(name) or _BAND.search(name):
            continue
        if is_electrode(name) or not grid.is_text(column):
            columns.append(column)
    has_electrodes = any(is_electrode(name_and_gain(header[column])[0]) for column in columns)
    if not columns or (has_bands(header) and not has_electrodes):
        raise _not_raw(grid.path, "band powers" if has_bands(header) else "no column of samples")
    return columns


def skipped_names(header: Sequence[str], read: Collection[int | None]) -> list[str]:
    return [name or f"column {column + 1}" for column, name in enumerate(header) if column not in read]


def signal_of(path: Path, columns: Columns, hints: ReadHints, stated: ReadHints) -> Signal:
    """Build a signal from columns. `stated` holds what the file says above its table, and overrides the hints."""
    columns, problems = _in_order(columns)
    seconds = None
    if columns.times is not None:
        seconds = clock.to_seconds(columns.time_name, columns.times, stated.sfreq or hints.sfreq)
    sfreq = stated.sfreq or hints.sfreq
    if seconds is not None:
        measured, doubt = _measured_rate(path, seconds, columns, sfreq)
        if sfreq is None:
            sfreq = measured if doubt < 0.01 * measured else None
        elif abs(sfreq - measured) > max(doubt, 0.01 * sfreq):
            if stated.sfreq:
                problems.append(
                    f"its times give {measured:g} Hz, but its header states {sfreq:g} Hz; {sfreq:g} Hz was used"
                )
            else:
                sfreq = measured

    names, own_gains = zip(*map(name_and_gain, columns.names), strict=True)
    # Mind Monitor and muse-lsl write microvolts, and do not say so.
    default = 1.0 if columns.is_muse else microvolts_per(stated.unit or hints.unit)
    require(path, sfreq=sfreq, unit=default or next(filter(None, own_gains), None))
    assert sfreq is not None
    gains = [gain or default for gain in own_gains]
    if unknown := [name for name, gain in zip(names, gains, strict=True) if not gain and is_electrode(name)]:
        problems.append(
            f"no voltage unit for {', '.join(unknown)}, so they are not treated as EEG; set data.unit if they are EEG"
        )
    signal = scaled_signal(path, columns.values.T, names, sfreq, gains)
    is_eeg = [
        flag and (names_a_channel(name) or not _is_constant_or_count(values))
        for flag, name, values in zip(signal.is_eeg, names, columns.values.T, strict=True)
    ]
    return replace(
        signal,
        is_eeg=tuple(is_eeg) if any(is_eeg) else signal.is_eeg,
        runs=_runs(seconds, columns.breaks, sfreq),
        problems=tuple(problems),
        skipped=tuple(columns.skipped),
    )


def _in_order(columns: Columns) -> tuple[Columns, list[str]]:
    """Sort the rows by time if they look shuffled, as when a sheet was sorted by another column."""
    times = columns.times
    if times is None or len(times) < 8 or np.mean(np.diff(times) < 0) < 0.3:
        return columns, []
    order = np.argsort(times, kind="stable")
    steps = np.diff(times[order])
    if not steps.min() > 0.5 * np.median(steps):
        return columns, [
            f"its rows are not in the order of {columns.time_name}, and were read in the file's order. Sort them."
        ]
    in_order = replace(columns, values=columns.values[order], times=times[order], breaks=())
    return in_order, [f"its rows were put in the order of {columns.time_name}"]


def _measured_rate(path: Path, seconds: clock.Times, columns: Columns, sfreq: float | None) -> tuple[float, float]:
    measured, doubt = clock.rate(seconds)
    if 0 < measured < MIN_RAW_HZ and (columns.has_bands or not sfreq):
        raise _not_raw(path, f"{'band powers' if columns.has_bands else 'rows'} at about {measured:.2g} Hz")
    nearest = min(_MUSE_RATES, key=lambda hz: abs(hz - measured))
    if columns.is_muse and abs(nearest - measured) < 0.05 * measured:
        return nearest, 0.0
    return measured, doubt


def _is_constant_or_count(values: NDArray[Any]) -> bool:
    """Whether the values are constant or count up, as in a column of labels, ids or counters."""
    steps = np.diff(values)
    return len(steps) >= 32 and bool(np.mean((steps == 0) | (steps == 1) | np.isnan(steps)) > 0.98)


def _runs(seconds: clock.Times | None, breaks: Sequence[int], sfreq: float) -> tuple[tuple[int, float], ...]:
    gaps = [] if seconds is None else clock.gaps(seconds).tolist()
    runs = [(0, 0.0)]
    for first in sorted({*gaps, *breaks}):
        # If the clock restarts, the next segment must still not overlap the previous one.
        earliest = runs[-1][1] + (first - runs[-1][0]) / sfreq
        runs.append((first, earliest if seconds is None else max(float(seconds[first]), earliest)))
    return tuple(runs)


def _not_raw(path: Path, holds: str) -> DataError:
    return DataError(
        f"{path} is not a raw EEG signal: it holds {holds}. Export every raw sample "
        "(in Mind Monitor, set the recording interval to Constant)."
    )
