"""FIF, MNE's own format."""

import struct
from pathlib import Path
from typing import Any

from datamodules.errors import DataError
from datamodules.readers.limits import check_claims, check_fits_memory, truncated
from datamodules.readers.mne_raw import signal_from_epochs, signal_from_raw
from datamodules.readers.packed import open_unpacked, unpacked_size
from datamodules.readers.signal import Signal
from datamodules.records import ReadHints

_FILE_ID, _BLOCK_START, _BLOCK_END, _CHANNEL_COUNT = 100, 104, 105, 200


def open_fif(path: Path, hints: ReadHints) -> Signal:
    import mne

    raw = _open_raw(path)
    if raw is not None:
        return signal_from_raw(path, raw)
    try:
        epochs = mne.read_epochs(path, proj=False, preload=False, verbose="critical")
    except ValueError:
        raise DataError(f"{path} holds no recording and no epochs. Save the Raw or the Epochs object.") from None
    check_fits_memory(path, len(epochs) * len(epochs.ch_names) * len(epochs.times))
    return signal_from_epochs(path, epochs)


def fif_files(path: Path) -> list[Path]:
    """Return the recording's files. A long FIF recording is split over several."""
    raw = _open_raw(path)
    further = [] if raw is None else raw.filenames[1:]
    return [path, *map(Path, further)]


def _open_raw(path: Path) -> Any:
    """Open the file as an MNE Raw, or return None if it holds something else, such as epochs."""
    import mne

    _check_whole(path)
    try:
        raw = mne.io.read_raw_fif(path, allow_maxshield="yes", on_split_missing="raise", verbose="critical")
    except ValueError as error:
        if str(error).startswith("No raw data"):
            return None
        if str(error).startswith("Split raw file"):
            raise DataError(f"{path} continues in another file, which is missing. Copy all its parts.") from None
        raise
    for part in raw.filenames[1:]:
        _check_whole(Path(part))
    return raw


def _check_whole(path: Path) -> None:
    """Follows the chain of tags to its end, because MNE reads a truncated file as a shorter recording."""
    size = unpacked_size(path)
    with open_unpacked(path) as file:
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
