"""Features on disk, keyed by a recording's content and the settings that shaped them."""

import hashlib
import json
import uuid
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from filelock import FileLock, Timeout
from numpy.typing import NDArray
from pydantic_core import to_jsonable_python

from datamodules.errors import DataError
from datamodules.preparation.pipeline import Pipeline, Screen
from datamodules.readers import files_of, is_text, open_signal, stored
from datamodules.readers.signal import Signal
from datamodules.records import Recording

VERSION = 1  # Raise it whenever the same settings would give other numbers.
READERS_VERSION = 2  # Raise it whenever a file would be described otherwise. Features are kept.
_LARGE_BYTES = 16 * 2**20


class Entry(NamedTuple):
    """The files of one recording under one pipeline."""

    windows: Path
    parts: tuple[Path, ...]


def key_of(*values: Any) -> str:
    text = json.dumps(to_jsonable_python(values, inf_nan_mode="strings"), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def content_digest(path: Path) -> str:
    """A hash of every byte that makes up a recording."""
    digest = hashlib.sha256()
    for file in files_of(path):
        stat = file.stat()
        # A large table is asked about once for each person in it. A small file can change within a tick of the clock.
        is_large = stat.st_size > _LARGE_BYTES
        digest.update(_remembered(file, stat.st_mtime_ns, stat.st_ctime_ns) if is_large else _file_digest(file))
    return digest.hexdigest()[:32]


def _file_digest(file: Path) -> bytes:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").digest()


@lru_cache(maxsize=16)
def _remembered(file: Path, *stamps: int) -> bytes:
    return _file_digest(file)


def open_cached(home: Path, recording: Recording) -> Signal:
    """Text is slow to parse, so its samples are kept beside its features."""
    if not is_text(recording.path):
        return open_signal(recording.path, recording.hints)
    parsed = home / f"parsed-{READERS_VERSION}{stored.SUFFIX}"
    try:
        return stored.open_stored(parsed)
    except (OSError, ValueError, KeyError):
        signal = open_signal(recording.path, recording.hints)
    # The segments of one file would each keep all of it.
    if recording.start_seconds == 0 and recording.stop_seconds is None:
        store(parsed, lambda stream: stored.write_signal(stream, signal))
    return signal


def reading_of(recording: Recording) -> dict[str, Any]:
    """The fields of a recording that decide which samples are read."""
    fields = {"start_seconds", "stop_seconds", "bad_channels", "bad_stretches", "epoch_seconds", "hints"}
    return recording.model_dump(include=fields, exclude_defaults=True)


def store(path: Path, write: Callable[[BinaryIO], object]) -> None:
    """Write a cache file whole, or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as stream:
            write(stream)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def entries(
    folder: Path, recordings: Sequence[tuple[Recording, str]], pipeline: Pipeline, screen: Screen | None = None
) -> list[Entry]:
    """Where these recordings' files are kept, whether or not they exist yet."""
    windows, *parts = _names(pipeline, screen)
    homes = [home_of(folder, recording, digest) for recording, digest in recordings]
    return [Entry(home / windows, tuple(home / part for part in parts)) for home in homes]


def home_of(folder: Path, recording: Recording, digest: str) -> Path:
    """The folder with all that is cached of one recording."""
    return folder / "features" / key_of(VERSION, digest, reading_of(recording))


def prepare(
    folder: Path, recordings: Sequence[tuple[Recording, str]], pipeline: Pipeline, screen: Screen | None = None
) -> list[Entry]:
    """Compute what the cache lacks of these recordings, each given with its digest.

    Workers that share a cache share the work: each passes over what another holds, and waits for it at the end.
    """
    wanted = entries(folder, recordings, pipeline, screen)
    waiting = [index for index, entry in enumerate(wanted) if not all(map(_whole, (entry.windows, *entry.parts)))]
    for timeout in (0, -1):
        for index in list(waiting):
            home = wanted[index].windows.parent
            home.mkdir(parents=True, exist_ok=True)
            try:
                with FileLock(home / "lock", timeout=timeout):
                    _fill(wanted[index], *recordings[index], pipeline, screen)
            except Timeout:
                continue
            waiting.remove(index)
    return wanted


def _names(pipeline: Pipeline, screen: Screen | None) -> list[str]:
    conditioning, windowing, feature = pipeline.conditioning, pipeline.windowing, pipeline.feature
    screening = screen and (screen.key, pipeline.screener_share)
    dropping: tuple[Any, ...] = (pipeline.reject_uv, feature.amplitude_limits_uv(), screening)
    if pipeline.spares_quietest:
        dropping += ("spares the quietest",)
    cutting = None if feature.layout == "signal" else windowing
    return [
        f"windows-{key_of(conditioning, windowing, dropping)}.npy",
        *(f"{part.kind}-{key_of(conditioning, cutting, part)}.npy" for part in feature.parts()),
    ]


def _whole(path: Path) -> bool:
    try:
        np.load(path, mmap_mode="r")
    except (OSError, ValueError, EOFError):
        return False
    return True


def _fill(entry: Entry, recording: Recording, digest: str, pipeline: Pipeline, screen: Screen | None) -> None:
    missing = [
        (path, part) for path, part in zip(entry.parts, pipeline.feature.parts(), strict=True) if not _whole(path)
    ]
    if not missing and _whole(entry.windows):
        return
    if content_digest(recording.path) != digest:
        raise DataError(f"{recording.path} changed after the sweep began. Restore it, or start a sweep of a new name.")
    signal = open_cached(entry.windows.parent, recording)
    segments = list(pipeline.conditioning.segments(signal, recording))
    if not _whole(entry.windows):
        _save(entry.windows, pipeline.windows(segments, signal, recording, screen))
    for path, part in missing:
        _save(path, pipeline.compute(segments, part))


def _save(path: Path, array: NDArray[Any]) -> None:
    def write(stream: BinaryIO) -> None:
        # np.save reports a full disk without its error number.
        np.lib.format.write_array_header_1_0(stream, np.lib.format.header_data_from_array_1_0(contiguous))
        stream.write(contiguous.reshape(-1).view(np.uint8).data)

    contiguous = np.ascontiguousarray(array)
    store(path, write)
