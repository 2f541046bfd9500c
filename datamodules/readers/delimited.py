"""Recordings as delimited text: plain tables, one row of samples, and the exports of OpenBCI and Muse."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from datamodules.errors import DataError
from datamodules.readers import clock
from datamodules.readers.arrays import hinted_signal, scaled_signal
from datamodules.readers.grid import Grid, read_grid
from datamodules.readers.hints import microvolts_per, require, unit_named
from datamodules.readers.labels import is_electrode
from datamodules.readers.limits import MAX_CHANNELS, check_claims
from datamodules.readers.signal import Signal
from datamodules.records import ReadHints

MIN_RAW_HZ = 16.0
_MUSE_RATES = (220.0, 256.0, 500.0)
_RATE = re.compile(
    r'(?:sampl(?:e|ing)[ _]?(?:rate|freq[a-z]*)|\bsfreq|\bsrate|\bfs)\W{0,3}(?:hz\W)?[\s:=,;"]*'
    r"(\d+(?:[.,]\d{1,2}(?!\d)|\.\d+)?)(?![.,]?\d)\s*(k?)",
    re.IGNORECASE,
)
_UNIT = re.compile(r'\bunits?[\s:=,;"]+([^\s,;"]+)', re.IGNORECASE)
_NAME_AND_UNIT = re.compile(r"(.+?)\s*(?:[(\[]([^()\[\]]+)[)\]]|[_ ](\S?V))", re.IGNORECASE)
_BAND = re.compile(r"(?:^|[\W_])(?:delta|theta|alpha|beta|gamma)", re.IGNORECASE)
_INDEX = re.compile(r"|#|n|unnamed: \d+|index|samples?(?:[ _]?(?:index|number|no\.?))?", re.IGNORECASE)


def open_delimited(path: Path, hints: ReadHints) -> Signal:
    grid = read_grid(path, hints)
    notes = "\n".join(grid.comments)
    if stated := _RATE.search(notes):
        hints = hints.model_copy(update={"sfreq": float(stated[1].replace(",", ".")) * (1000 if stated[2] else 1)})
    if (found := _UNIT.search(notes)) and (unit := unit_named(found[1])):
        hints = hints.model_copy(update={"unit": unit})

    if "openbci" in notes.lower() or any(name.lower().startswith("exg channel") for name in grid.header or ()):
        return _open_openbci(grid, notes, hints)
    names = hints.channel_names or ()
    # A line above a single column may be a title or a word such as `value`, and not the channel's name.
    if grid.header and not (grid.width == len(names) == 1 and _is_title(grid.header[0])):
        return _open_table(grid, grid.header, hints, rate_is_stated=stated is not None)
    if grid.width <= MAX_CHANNELS and len(grid.lines) > grid.width and hints.orientation != "channels_by_samples":
        if len(names) == grid.width - 1 > 0 and _counts_up(grid):
            return _open_table(grid, ("time", *names), hints, rate_is_stated=stated is not None)
        if len(names) == grid.width and any(map(clock.is_time, names)):
            return _open_table(grid, names, hints, rate_is_stated=stated is not None)
    return hinted_signal(path, grid.numbers(), hints)


def _is_title(cell: str) -> bool:
    name, gain = _name_and_gain(cell)
    return gain is None and not is_electrode(name)


def _counts_up(grid: Grid) -> bool:
    if grid.is_text(0):
        return clock.parse_dates(grid.cells(0, 10)) is not None
    return bool((np.diff(grid.numbers([0])[:, 0]) > 0).all())


def _open_table(grid: Grid, header: Sequence[str], hints: ReadHints, *, rate_is_stated: bool) -> Signal:
    path = grid.path
    check_claims(path, len(header))
    time = next((column for column, name in enumerate(header) if clock.is_time(name)), None)
    lowered = [name.lower() for name in header]
    # Mind Monitor and muse-lsl write microvolts, and do not say so.
    muse = [column for column, name in enumerate(lowered) if re.fullmatch(r"raw_(tp9|af7|af8|tp10)", name)]
    is_muse = bool(muse) or lowered[:5] == ["timestamps", "tp9", "af7", "af8", "tp10"]
    columns = muse or [
        column
        for column, name in enumerate(header)
        if not (clock.is_time(name) or _INDEX.fullmatch(name) or _BAND.search(name))
        and (is_electrode(name) or not grid.is_text(column))
    ]
    has_bands = any(map(_BAND.search, header))
    if not columns or (has_bands and not any(is_electrode(_name_and_gain(header[at])[0]) for at in columns)):
        raise _not_raw(path, "band powers" if has_bands else "no column of samples")

    has_dates = time is not None and grid.is_text(time)
    values = grid.numbers(columns if time is None or has_dates else [*columns, time])
    times = None
    if time is not None:
        times = clock.parse_dates(grid.cells(time)) if has_dates else values[:, -1]
        values = values[:, : len(columns)]
    if times is not None:
        # With neither a time nor a value a row is no sample. Mind Monitor also gives each blink a row of its own.
        keep = ~(np.isnan(values).all(axis=1) & (np.isnan(times) | bool(muse)))
        values, times = values[keep], times[keep]
    seconds = None
    if time is not None and times is not None:
        seconds = clock.to_seconds("s" if has_dates else header[time], times, hints.sfreq)

    sfreq, problems = hints.sfreq, []
    if seconds is not None:
        measured, doubt = clock.rate(seconds)
        if 0 < measured < MIN_RAW_HZ and (has_bands or not sfreq):
            raise _not_raw(path, f"{'band powers' if has_bands else 'rows'} at about {measured:.2g} Hz")
        if is_muse and abs((nearest := min(_MUSE_RATES, key=lambda hz: abs(hz - measured))) / measured - 1) < 0.05:
            measured, doubt = nearest, 0.0
        if sfreq and abs(sfreq - measured) > max(doubt, 0.01 * sfreq):
            used = sfreq if rate_is_stated else measured
            problems.append(f"its times give {measured:g} Hz, not {sfreq:g} Hz; {used:g} Hz was used")
            sfreq = used
        elif not sfreq and doubt < 0.01 * measured:
            sfreq = measured

    names, stated = zip(*(_name_and_gain(header[column]) for column in columns), strict=True)
    default = 1.0 if is_muse else microvolts_per(hints.unit)
    require(path, sfreq=sfreq, unit=default or next(filter(None, stated), None))
    assert sfreq is not None
    gains = [gain or default for gain in stated]
    if unknown := [name for name, gain in zip(names, gains, strict=True) if not gain and is_electrode(name)]:
        problems.append(f"no voltage unit for {', '.join(unknown)}, so not taken as EEG; set data.unit if they are")
    signal = scaled_signal(path, values.T, names, sfreq, gains)
    return replace(signal, runs=_runs(seconds, sfreq), problems=tuple(problems))


def _open_openbci(grid: Grid, notes: str, hints: ReadHints) -> Signal:
    """The channels are named after the board's pins, so `channel_names` may say where the electrodes were."""
    header = grid.header or ()
    columns = [column for column, name in enumerate(header) if name.lower().startswith("exg channel")]
    names = tuple(header[column] for column in columns)
    if not columns and (count := re.search(r"number of channels\s*=\s*(\d{1,3})", notes, re.IGNORECASE)):
        columns = list(range(1, int(count[1]) + 1))
        names = tuple(f"EXG Channel {column - 1}" for column in columns)
    if not columns:
        raise DataError(f"{grid.path} names no EXG channels. Use the OpenBCI GUI's raw file, with its header.")
    if hints.channel_names and len(hints.channel_names) == len(columns):
        names = hints.channel_names
    require(grid.path, sfreq=hints.sfreq)
    assert hints.sfreq is not None
    lowered = [name.lower() for name in header]
    time = [lowered.index("timestamp")] if "timestamp" in lowered else []
    values = grid.numbers([*columns, *time])
    values = values[~np.isnan(values).all(axis=1)]
    seconds = clock.to_seconds("timestamp", values[:, -1], hints.sfreq) if time else None
    signal = scaled_signal(grid.path, values.T[: len(columns)], names, hints.sfreq, [1.0] * len(columns))
    return replace(signal, runs=_runs(seconds, hints.sfreq))


def _runs(seconds: clock.Times | None, sfreq: float) -> tuple[tuple[int, float], ...]:
    runs = [(0, 0.0)]
    for first in clock.gaps(seconds).tolist() if seconds is not None else ():
        assert seconds is not None
        # A clock that starts again must not make two segments overlap.
        earliest = runs[-1][1] + (first - runs[-1][0]) / sfreq
        runs.append((first, max(float(seconds[first]), earliest)))
    return tuple(runs)


def _name_and_gain(cell: str) -> tuple[str, float | None]:
    """`Fp1 (mV)` is (`Fp1`, 1000)."""
    found = _NAME_AND_UNIT.fullmatch(cell)
    gain = microvolts_per(found[2] or found[3]) if found else None
    return (found[1], gain) if found and (gain or (found[2] and is_electrode(found[1]))) else (cell, None)


def _not_raw(path: Path, holds: str) -> DataError:
    return DataError(
        f"{path} is not a raw EEG signal: it holds {holds}. Export every raw sample "
        "(in Mind Monitor, set the recording interval to Constant)."
    )
