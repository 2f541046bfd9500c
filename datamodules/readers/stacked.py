"""Several recordings in one table: wide, with a column for each electrode, or long, with a row for each of its samples.

Such a table may be large, so it is read a block of lines at a time, and only its numbers are kept.
"""

import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from datamodules.errors import DataError
from datamodules.messages import some
from datamodules.readers import clock, roles
from datamodules.readers.columns import (
    Columns,
    has_bands,
    name_and_gain,
    names_a_channel,
    signal_columns,
    signal_of,
    skipped_names,
    stated_above,
    time_column,
)
from datamodules.readers.dialect import trim
from datamodules.readers.grid import SampleGrid, first_grid, read_grids
from datamodules.readers.labels import is_electrode, parts
from datamodules.readers.limits import check_claims
from datamodules.readers.pivot import pivot
from datamodules.readers.signal import Signal
from datamodules.readers.text import is_decoded, require_decoded
from datamodules.records import ReadHints

Key = tuple[str, ...]
Arrays = dict[str, NDArray[Any]]
_PARSING = threading.Lock()


@dataclass
class _Table:
    """A whole table, parsed."""

    header: Sequence[str]
    stated: ReadHints
    keys: list[int]
    values: list[int]
    trials: list[int]
    channel: int | None
    """The column that names the electrode, if the table is long."""
    sample: int | None
    time: int | None
    time_name: str
    blocks: dict[Key, list[Arrays]] = field(default_factory=lambda: defaultdict(list))
    channel_codes: dict[Key, int] = field(default_factory=dict)


def long_columns(grid: SampleGrid, hints: ReadHints) -> tuple[int, int] | None:
    """The columns that name the electrode and hold the sample, where the table is long."""
    header = grid.header or ()
    if hints.channel_column:
        channels = [column_named(grid, hints.channel_column, "channel_column")]
    elif any(is_electrode(name_and_gain(name)[0]) for name in header):
        return None
    else:
        usual = [header.index(name) for name in roles.named(header, roles.CHANNEL)]
        channels = [*(column for column in range(min(len(header), 50)) if _lists_electrodes(grid, column)), *usual]
    if not channels:
        return None
    if hints.value_column:
        return channels[0], column_named(grid, hints.value_column, "value_column")
    for name in header:
        if roles.plain(name_and_gain(name)[0]) in roles.VALUE:
            return channels[0], header.index(name)
    if hints.channel_column or _lists_electrodes(grid, channels[0]):
        raise DataError(
            f"{grid.path} has a row for each sample of an electrode. Say which of {some(filter(None, header), 12)} "
            "holds the samples: --set data.value_column=NAME."
        )
    return None


def column_named(grid: SampleGrid, name: str, setting: str) -> int:
    header = grid.header or ()
    found = roles.spelled(header, name)
    if found is None:
        raise DataError(
            f"data.{setting}: {grid.path} has no column {name!r}. It has: {some(header, 40) or 'no names'}."
        )
    return header.index(found)


def list_groups(path: Path, columns: Sequence[str], hints: ReadHints) -> dict[Key, dict[str, str]]:
    """The values that these columns take together, each with the other cells that stay the same in its rows."""
    return _groups(path, _stamp(path), tuple(columns), _dialect(hints))


def open_stacked(path: Path, hints: ReadHints) -> Signal:
    """The rows that `hints.rows` marks. The table is parsed once for all the recordings in it."""
    rows = hints.rows or {}
    with _PARSING:
        table = _parsed(path, _stamp(path), tuple(rows), _dialect(hints))
    blocks = table.blocks.get(tuple(rows.values()))
    if not blocks:
        raise DataError(f"{path} has no rows with {some(f'{name} {cell}' for name, cell in rows.items())}. Restore it.")
    arrays = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    read = _wide(table, arrays) if table.channel is None else _long(path, table, arrays)
    return signal_of(path, read, hints, table.stated)


def _wide(table: _Table, arrays: Arrays) -> Columns:
    """Return a wide table's columns. Gaps come from the times, or else from a new trial or another subject's rows."""
    is_break = (np.diff(arrays["trial"]) != 0) | (np.diff(arrays["row"]) != 1)
    times = arrays.get("time")
    is_timed = times is not None and clock.to_seconds(table.time_name, times, None) is not None
    return Columns(
        names=[table.header[column] for column in table.values],
        values=arrays["values"],
        time_name=table.time_name,
        times=times,
        skipped=skipped_names(table.header, [*table.keys, *table.values, table.time]),
        breaks=[] if is_timed else (np.flatnonzero(is_break) + 1).tolist(),
        has_bands=has_bands(table.header),
    )


def _long(path: Path, table: _Table, arrays: Arrays) -> Columns:
    times = arrays.get("time")
    channels = [name for (name,) in table.channel_codes]
    # `FZ` and `Fz` are one electrode.
    spellings = [parts(name.casefold()) for name in channels]
    channel = np.array([spellings.index(spelling) for spelling in spellings])[arrays["channel"]]
    wide = pivot(path, arrays["values"][:, 0], channel, arrays["trial"], arrays.get("sample", times), times)
    value_name = table.header[table.values[0]]
    name, gain = name_and_gain(value_name)
    unit = value_name.removeprefix(name) if gain else ""
    used = [*table.keys, *table.values, *table.trials, table.channel, table.sample, table.time]
    return Columns(
        names=[channels[code] + unit for code in wide.channels],
        values=wide.values,
        time_name=table.time_name,
        times=wide.times,
        skipped=skipped_names(table.header, used),
        breaks=wide.breaks,
    )


def _stamp(path: Path) -> tuple[int, int, int]:
    stat = path.stat()
    return stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns


def _dialect(hints: ReadHints) -> ReadHints:
    """Return the hints that affect parsing, which are part of a parsed table's cache key."""
    return ReadHints(**hints.model_dump(include={"encoding", "decimal", "channel_column", "value_column"}))


@lru_cache(maxsize=4096)
def _groups(path: Path, stamp: object, columns: Key, hints: ReadHints) -> dict[Key, dict[str, str]]:
    groups: dict[Key, dict[str, str]] = {}
    for grid in read_grids(path, hints):
        header = grid.header or ()
        keys = [column_named(grid, name, "subject_column") for name in columns]
        others = [column for column, name in enumerate(header) if name and column not in keys]
        others = [column for column in others if not names_a_channel(header[column])]
        for key, rows in _rows_by_key(grid, keys):
            for row in rows[:: max(1, len(rows) // 7)].tolist():
                cells = grid.row(row)
                found = {header[at]: cells[at] for at in others if at < len(cells) and is_decoded(cells[at])}
                groups[key] = dict(groups.get(key, found).items() & found.items())
    return groups


@lru_cache(maxsize=1)
def _parsed(path: Path, stamp: object, columns: Key, hints: ReadHints) -> _Table:
    table = _empty_table(first_grid(path, hints), columns, hints)
    trial_codes: dict[Key, int] = {}
    rows_before = 0
    for grid in read_grids(path, hints):
        arrays: Arrays = {"values": grid.numbers(table.values).astype(np.float32)}
        arrays["trial"] = _coded(grid, table.trials, trial_codes)
        if table.channel is None:
            arrays["row"] = np.arange(rows_before, rows_before + len(grid.lines), dtype=np.int32)
        else:
            arrays["channel"] = _coded(grid, [table.channel], table.channel_codes)
        if table.sample is not None:
            arrays["sample"] = grid.numbers([table.sample])[:, 0]
        if table.time is not None:
            times = grid.times(table.time)
            arrays["time"] = np.full(len(grid.lines), np.nan) if times is None else times
        for key, rows in _rows_by_key(grid, table.keys):
            table.blocks[key].append({name: array[rows] for name, array in arrays.items()})
        rows_before += len(grid.lines)
    check_claims(path, len(table.channel_codes) or 1)
    if ("",) in table.channel_codes:
        raise DataError(f"{path} has rows that name no electrode. Fill them in, or delete them.")
    return table


def _empty_table(grid: SampleGrid, columns: Key, hints: ReadHints) -> _Table:
    header = grid.header or ()
    keys = [column_named(grid, name, "subject_column") for name in columns]
    trials = [header.index(name) for name in roles.named(header, roles.TRIAL)]
    time = time_column(header)
    time_name = "s" if time is None or grid.is_text(time) else header[time]
    channel = sample = None
    if long := long_columns(grid, hints):
        channel, values = long[0], [long[1]]
        sample = next((header.index(name) for name in roles.named(header, roles.SAMPLE)), None)
    else:
        values = signal_columns(grid, header, [*keys, *trials])
        # Skip a column that starts blank, since its type is not known yet.
        values = [column for column in values if names_a_channel(header[column]) or any(grid.cells(column, 200))]
    return _Table(header, stated_above(grid.comments), keys, values, trials, channel, sample, time, time_name)


def _lists_electrodes(grid: SampleGrid, column: int) -> bool:
    """Whether a column lists electrodes. In a column of subjects or labels, P1 and C2 are a patient and a control."""
    name = roles.plain((grid.header or ())[column])
    cells = set(grid.cells(column, 200))
    return name not in (*roles.SUBJECT, *roles.LABEL) and 2 * sum(map(is_electrode, cells)) > len(cells)


def _rows_by_key(grid: SampleGrid, columns: Sequence[int]) -> Iterator[tuple[Key, NDArray[np.intp]]]:
    """Yield each key with its rows. The first key column names the subject, and must not be blank."""
    known: dict[Key, int] = {}
    codes = _coded(grid, columns, known)
    order = np.argsort(codes, kind="stable")
    for key, rows in zip(known, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=True):
        if key and not key[0]:
            name = (grid.header or ())[columns[0]]
            raise DataError(f"{grid.where(int(rows[0]))}: {name} is blank. Fill it in on every row.")
        yield key, rows


def _coded(grid: SampleGrid, columns: Sequence[int], known: dict[Key, int]) -> NDArray[np.int32]:
    """Return each row's code in `known`, adding new keys. A run of equal rows is looked up only once."""
    cells = grid.texts(columns)
    starts = np.flatnonzero(np.r_[True, (cells[1:] != cells[:-1]).any(axis=1)])
    codes = []
    for start, row in zip(starts.tolist(), cells[starts].tolist(), strict=True):
        key = tuple(map(trim, row))
        if key not in known:
            require_decoded(" ".join(key), grid.where(start))
        codes.append(known.setdefault(key, len(known)))
    return np.repeat(np.array(codes, np.int32), np.diff(starts, append=len(cells)))
