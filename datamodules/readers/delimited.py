"""Recordings as delimited text: a column for each channel, a row for each, or one series of samples."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from datamodules.errors import DataError
from datamodules.readers import clock, headsets, roles
from datamodules.readers.arrays import hinted_signal
from datamodules.readers.columns import (
    Columns,
    has_bands,
    name_and_gain,
    signal_columns,
    signal_of,
    skipped_names,
    stated_above,
    time_column,
)
from datamodules.readers.grid import SampleGrid, read_grid
from datamodules.readers.labels import is_electrode
from datamodules.readers.limits import MAX_CHANNELS
from datamodules.readers.signal import Signal
from datamodules.readers.stacked import long_columns, open_stacked
from datamodules.records import ReadHints

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".eea", ".csv.gz", ".tsv.gz", ".txt.gz")
# A column that changes more often than once in this many rows numbers the rows, not the subjects or trials.
_FEWEST_ROWS = 16


def open_delimited(path: Path, hints: ReadHints) -> Signal:
    if hints.rows is not None:
        return open_stacked(path, hints)
    grid = read_grid(path, hints)
    if headsets.is_openbci(grid):
        return headsets.open_openbci(grid, hints)
    if header := _header(grid, hints):
        _refuse_other_tables(grid, header)
        if long_columns(grid, hints):
            return open_stacked(path, hints)
        return _open_table(grid, header, hints)
    stated = stated_above(grid.comments)
    if names := _names_in_first_column(grid):
        return signal_of(path, Columns(names, grid.numbers(range(1, grid.width)).T), hints, stated)
    return hinted_signal(path, grid.numbers(), hints.model_copy(update=stated.model_dump(exclude_defaults=True)))


def _header(grid: SampleGrid, hints: ReadHints) -> Sequence[str] | None:
    """Return the column names: the file's own, or the user's channel names if there is also a column of times."""
    names = hints.channel_names or ()
    if grid.header is None and (listed := headsets.emotiv_header(grid)):
        return listed
    if grid.header and not _is_replaced_by(grid.header, names):
        return grid.header
    is_upright = grid.width <= MAX_CHANNELS and len(grid.lines) > grid.width
    if is_upright and hints.orientation != "channels_by_samples":
        if len(names) == grid.width - 1 > 0 and _counts_up(grid):
            return ("time", *names)
        if len(names) == grid.width and any(map(clock.is_time, names)):
            return names
    return None


def _is_replaced_by(header: Sequence[str], names: Sequence[str]) -> bool:
    """Whether given names replace the header: if it is only numbers, or a title such as `value` over one column."""
    if names and len(header) == 1:
        name, gain = name_and_gain(header[0])
        return gain is None and not is_electrode(name)
    return bool(names) and all(cell.isdigit() or not cell for cell in header)


def _counts_up(grid: SampleGrid) -> bool:
    if grid.is_text(0):
        return clock.parse_dates(grid.cells(0, 10)) is not None
    values = grid.numbers([0])[:, 0]
    known = values[~np.isnan(values)]
    return len(known) > len(values) / 2 and bool((np.diff(known) > 0).all())


def _names_in_first_column(grid: SampleGrid) -> list[str] | None:
    """Return the channel names of a table that has one channel per row, or None."""
    if len(grid.lines) < min(grid.width, MAX_CHANNELS) and grid.is_text(0):
        return grid.cells(0)
    return None


def _refuse_other_tables(grid: SampleGrid, header: Sequence[str]) -> None:
    if {"x", "y", "z"} <= set(map(roles.plain, header)) and grid.is_text(0) and is_electrode(grid.cells(0, 1)[0]):
        raise DataError(f"{grid.path} holds the positions of electrodes, and no signal. Name the recording instead.")
    for name in roles.named(header, roles.SUBJECT):
        people = set(grid.cells(header.index(name))) - {""}
        if 1 < len(people) <= len(grid.lines) / _FEWEST_ROWS and not _wraps_around(grid, header.index(name)):
            raise DataError(
                f"{grid.path} holds {len(people)} subjects, according to its column {name}, so it is not one "
                f"recording. Read it as a cohort: eegsweep init {grid.path} --subject-column '{name}' (data.dataset: "
                "table)."
            )


def _wraps_around(grid: SampleGrid, column: int) -> bool:
    """Whether the column is a counter that wraps around, like a packet id that counts to 255 and restarts."""
    cells = grid.cells(column, 1024)
    return all(map(str.isdigit, cells)) and len(set(cells[:100])) == 100


def _open_table(grid: SampleGrid, header: Sequence[str], hints: ReadHints) -> Signal:
    muse = headsets.mind_monitor_columns(header)
    columns, time = muse or signal_columns(grid, header), time_column(header)
    values, times, time_name = grid.numbers(columns), None, ""
    breaks: list[int] = []
    if time is None:
        breaks = _trial_starts(grid, header)
    else:
        times = grid.times(time)
        time_name = "s" if grid.is_text(time) else header[time]
    if times is not None:
        # A row with neither a time nor a value is not a sample. Nor is the extra row that Mind Monitor adds per blink.
        keep = ~(np.isnan(values).all(axis=1) & (np.isnan(times) | bool(muse)))
        values, times = values[keep], times[keep]
    read = Columns(
        names=[header[column] for column in columns],
        values=values,
        time_name=time_name,
        times=times,
        skipped=skipped_names(header, [*columns, time]),
        breaks=breaks,
        has_bands=has_bands(header),
        is_muse=bool(muse) or headsets.is_muse_lsl(header),
    )
    return signal_of(grid.path, read, hints, stated_above(grid.comments))


def _trial_starts(grid: SampleGrid, header: Sequence[str]) -> list[int]:
    columns = [header.index(name) for name in roles.named(header, roles.TRIAL)]
    if not columns:
        return []
    cells = grid.texts(columns)
    starts = np.flatnonzero((cells[1:] != cells[:-1]).any(axis=1)) + 1
    return starts.tolist() if len(starts) <= len(cells) / _FEWEST_ROWS else []
