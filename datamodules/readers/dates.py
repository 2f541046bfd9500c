"""Read a recording's start time from its header. A date can identify a patient, so a `Signal` never holds one."""

import os
import re
import struct
import warnings
from collections.abc import Callable
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from datamodules.readers import vendors
from datamodules.readers.brainvision import marker_text
from datamodules.readers.edf import SUFFIXES
from datamodules.readers.formats import open_signal
from datamodules.readers.packed import open_unpacked
from datamodules.records import ReadHints

# EDF's two-digit years run from 1985, and BIDS asks that anonymised dates be moved to 1925 or earlier.
_FIRST_YEAR = 1985
_PLACEHOLDER_YEARS = (1985, 2000)
_FIF_DATE, _FIF_SAMPLES, _FIF_HEADER_TAGS = (204, 3), 300, 100_000


def start_time(path: Path) -> datetime | None:
    """Return when the recording started, without a time zone. Only the header is read, and nothing is raised or stored.

    Returns None if the file is unreadable, states no date, or states a plainly anonymised one: before 1985, in the
    future, on 1 January of 1985 or 2000, or at midnight on any 1 January. A date that was shifted by a few days cannot
    be detected.
    """
    try:
        path = Path(path)
        read = next((read for suffixes, read in _READERS if path.name.lower().endswith(suffixes)), None)
        with warnings.catch_warnings(action="ignore"):
            start = read(path) if read else None
    except Exception:  # Whatever is wrong with the file is reported when it is read as a recording.
        return None
    if start is None:
        return None
    start = start.replace(tzinfo=None)
    is_placeholder = (start.month, start.day) == (1, 1) and (start.year in _PLACEHOLDER_YEARS or start.time() == time())
    return None if is_placeholder or not _FIRST_YEAR <= start.year <= datetime.now().year + 1 else start


def _of_edf(path: Path) -> datetime:
    with open_unpacked(path) as file:
        field = file.read(184)[168:]
    day, month, year, hour, minute, second = map(int, re.findall(rb"\d+", field[:8] + b" " + field[8:]))
    return datetime(_FIRST_YEAR + (year - _FIRST_YEAR) % 100, month, day, hour, minute, second)


def _of_brainvision(path: Path) -> datetime | None:
    found = re.search(r"^Mk\d+=New Segment,.*,(\d{20})\s*$", marker_text(path), re.MULTILINE)
    return datetime.strptime(found[1], "%Y%m%d%H%M%S%f") if found else None


def _of_fif(path: Path) -> datetime | None:
    with open_unpacked(path) as file:
        for _ in range(_FIF_HEADER_TAGS):
            kind, type_, length, _ = struct.unpack(">iiIi", file.read(16))
            if (kind, type_) == _FIF_DATE:
                seconds, microseconds = struct.unpack(">ii", file.read(8))
                return datetime(1970, 1, 1) + timedelta(seconds=seconds, microseconds=microseconds)
            if kind == _FIF_SAMPLES:
                break
            file.seek(length, os.SEEK_CUR)
    return None


def _by_mne(reader: str, **options: Any) -> Callable[[Path], datetime | None]:
    def read(path: Path) -> datetime | None:
        open_signal(path, defaults=ReadHints(unit="uV"))  # MNE would allocate whatever a damaged header claims.
        start: datetime | None = vendors.read_raw(reader, path, **options).info["meas_date"]
        return start

    return read


# Neuroscan is absent because it does not say whether the day or the month comes first.
_READERS: tuple[tuple[tuple[str, ...], Callable[[Path], datetime | None]], ...] = (
    (SUFFIXES, _of_edf),
    ((".vhdr",), _of_brainvision),
    ((".fif", ".fif.gz"), _of_fif),
    ((".gdf",), _by_mne("gdf")),
    ((".eeg",), _by_mne("nihon")),
    ((".lay",), _by_mne("persyst")),
    ((".raw", ".mff"), _by_mne("egi")),
    ((".data",), _by_mne("nicolet", ch_type="eeg")),
    ((".nedf",), _by_mne("nedf")),
)
