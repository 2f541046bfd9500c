"""The text exports of OpenBCI, Emotiv and Muse, as far as they differ from a plain table."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from datamodules.errors import DataError
from datamodules.readers.columns import Columns, signal_of, skipped_names, stated_above
from datamodules.readers.grid import SampleGrid
from datamodules.readers.signal import Signal
from datamodules.records import ReadHints

# The channel counts of OpenBCI's boards, and the three accelerometer axes that follow the channels.
_OPENBCI_CHANNELS, _OPENBCI_AXES = (4, 8, 16), 3


def is_openbci(grid: SampleGrid) -> bool:
    is_named = any("openbci" in line.lower() for line in grid.comments)
    return is_named or any(name.lower().startswith("exg channel") for name in grid.header or ())


def open_openbci(grid: SampleGrid, hints: ReadHints) -> Signal:
    """The channels are named after the board's pins, so `channel_names` may say where the electrodes were."""
    header = grid.header or ("",) * grid.width
    columns = [column for column, name in enumerate(header) if name.lower().startswith("exg channel")]
    names: Sequence[str] = [header[column] for column in columns]
    if not columns:
        columns = list(range(1, _openbci_channels(grid, hints) + 1))
        names = [f"EXG Channel {column - 1}" for column in columns]
    if hints.channel_names and len(hints.channel_names) == len(columns):
        names = hints.channel_names
    time = [column for column, name in enumerate(header) if name.lower() == "timestamp"][:1]
    values = grid.numbers([*columns, *time])
    values = values[~np.isnan(values).all(axis=1)]
    times = values[:, -1] if time else None
    read = Columns(names, values[:, : len(columns)], "timestamp", times, skipped_names(header, [*columns, *time]))
    signal = signal_of(grid.path, read, hints, stated_above(grid.comments).model_copy(update={"unit": "uV"}))
    # Trust the board's stated rate, because samples are timestamped only when they reach the computer.
    return replace(signal, problems=tuple(problem for problem in signal.problems if "its times give" not in problem))


def _openbci_channels(grid: SampleGrid, hints: ReadHints) -> int:
    """Older files have no header row: a count, the channels, the accelerometer and up to two times."""
    if stated := re.search(r"number of channels\s*=\s*(\d{1,3})", "\n".join(grid.comments), re.IGNORECASE):
        return int(stated[1])
    for count in _OPENBCI_CHANNELS:
        if grid.width - 1 - count - _OPENBCI_AXES in (0, 1, 2):
            return count
    if hints.channel_names and len(hints.channel_names) < grid.width:
        return len(hints.channel_names)
    raise DataError(
        f"{grid.path} does not say which of its {grid.width} columns are EEG. "
        "Name those after the first column in data.channel_names (--channel-names)."
    )


def emotiv_header(grid: SampleGrid) -> list[str] | None:
    """Older exports list their columns in the line of settings, with spaces between them."""
    found = re.search(r"^title:.*\blabels:([^,]+)", "\n".join(grid.comments), re.MULTILINE)
    if found is None:
        return None
    names = found[1].split()
    if len(names) != grid.width:
        raise DataError(f"{grid.path} names {len(names)} columns, and has {grid.width}. Export it again.")
    return names


def mind_monitor_columns(header: Sequence[str]) -> list[int]:
    return [column for column, name in enumerate(header) if re.fullmatch(r"raw_(tp9|af7|af8|tp10)", name.lower())]


def is_muse_lsl(header: Sequence[str]) -> bool:
    return [name.lower() for name in header[:5]] == ["timestamps", "tp9", "af7", "af8", "tp10"]
