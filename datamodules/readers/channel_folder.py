"""A folder with one text file for each channel, named after it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from datamodules.errors import DataError
from datamodules.readers.arrays import scaled_signal
from datamodules.readers.grid import read_grid
from datamodules.readers.hints import microvolts_per, require
from datamodules.readers.labels import as_electrode, canonical
from datamodules.readers.limits import check_claims
from datamodules.readers.signal import Signal
from datamodules.records import ReadHints

_SUFFIXES = (".txt", ".csv", ".tsv")
_NOTES = ("readme", "license", "licence", "notes")


def channel_files(path: Path) -> list[Path]:
    files = [
        file
        for file in sorted(path.iterdir(), key=str)  # On Windows, paths would be sorted without regard to case.
        if file.suffix.lower() in _SUFFIXES and not file.name.lower().startswith((".", *_NOTES)) and not file.is_dir()
    ]
    if not files:
        raise DataError(
            f"{path} is a folder, but it does not hold one text file per channel. Name a recording inside it."
        )
    return files


def open_channel_folder(path: Path, hints: ReadHints) -> Signal:
    files = everything = channel_files(path)
    if hints.channel_names:
        files = [_file_for(path, name, files) for name in hints.channel_names]
    check_claims(path, len(files))
    rows = [_samples(file, hints) for file in files]
    lengths = [len(row) for row in rows]
    if min(lengths) != max(lengths):
        short, long = files[int(np.argmin(lengths))], files[int(np.argmax(lengths))]
        raise DataError(
            f"{short} has {min(lengths):,} samples and {long.name} has {max(lengths):,}, so it is truncated or "
            "belongs to another recording. Copy it again, or pick the files with data.channel_names."
        )
    require(path, sfreq=hints.sfreq, unit=hints.unit)
    assert hints.sfreq is not None
    gains = [microvolts_per(hints.unit)] * len(files)
    signal = scaled_signal(path, np.stack(rows), [file.stem for file in files], hints.sfreq, gains)
    return replace(signal, skipped=tuple(file.name for file in everything if file not in files))


def _file_for(path: Path, name: str, files: list[Path]) -> Path:
    for file in sorted(files, key=lambda file: file.stem != name):
        if _key(file.stem) == _key(name):
            return file
    raise DataError(
        f"{path} has no file for the channel {name}. It has {', '.join(file.stem for file in files[:64])}. "
        "Correct data.channel_names (--channel-names)."
    )


def _key(name: str) -> str:
    return canonical(as_electrode(name)).casefold()


def _samples(file: Path, hints: ReadHints) -> NDArray[np.float64]:
    values = read_grid(file, hints, one_channel=True).numbers()
    if min(values.shape) > 1:
        raise DataError(
            f"{file} holds {values.shape[0]:,} x {values.shape[1]:,} values, not one channel. "
            "If it is a recording, name the file and not its folder."
        )
    return values.ravel()
