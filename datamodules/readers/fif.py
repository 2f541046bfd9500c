"""FIF, MNE's own format."""

import gzip
import struct
from pathlib import Path
from typing import Any

from datamodules.errors import DataError
from datamodules.readers.limits import check_claims, truncated
from datamodules.readers.mne_raw import signal_from_raw
from datamodules.readers.signal import Signal
from datamodules.records import ReadHints

_FILE_ID, _BLOCK_START, _BLOCK_END, _CHANNEL_COUNT = 100, 104, 105, 200


def open_fif(path: Path, hints: ReadHints) -> Signal:
    return signal_from_raw(path, _open(path), lambda label: label in ("BAD boundary", "EDGE boundary"))


def fif_files(path: Path) -> list[Path]:
    """A long recording continues in further files."""
    return [path, *(Path(name) for name in _open(path).filenames[1:])]


def _open(path: Path) -> Any:
    import mne

    _check_whole(path)
    try:
        raw = mne.io.read_raw_fif(path, allow_maxshield="yes", on_split_missing="raise", verbose="critical")
    except ValueError as error:
        if str(error).startswith("No raw data"):
            raise DataError(f"{path} holds no continuous recording. Save the Raw object, not epochs.") from None
        if str(error).startswith("Split raw file"):
            raise DataError(f"{path} continues in another file, which is missing. Copy all its parts.") from None
        raise
    for part in raw.filenames[1:]:
        _check_whole(Path(part))
    return raw


def _check_whole(path: Path) -> None:
    """Follows the chain of tags to its end, because MNE reads a truncated file as a shorter recording."""
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
        size = file.seek(0, 2)
        position, depth = 0, 0
        while position < size or depth:
            if position + 16 > size:
                raise truncated(path, size, position + 16)
            file.seek(position)
            kind, _, length, following = struct.unpack(">iiii", file.read(16))
            if length < 0 or (position == 0 and kind != _FILE_ID):
                raise DataError(f"{path} is damaged, or is not a FIF file. Copy or export it again.")
            if position + 16 + length > size:
                raise truncated(path, size, position + 16 + length)
            if kind == _CHANNEL_COUNT:
                check_claims(path, struct.unpack(">i", file.read(4))[0])
            depth += (kind == _BLOCK_START) - (kind == _BLOCK_END)
            if following != 0 and following <= position:
                return
            position = following or position + 16 + length
