"""Features on disk, keyed by a recording's content and the settings that shaped them."""

import hashlib
import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from filelock import FileLock, Timeout
from pydantic_core import to_jsonable_python

from datamodules.errors import DataError
from datamodules.features.base import Feature
from datamodules.preparation.arrays import ArrayWriter, is_whole, written_whole
from datamodules.preparation.conditioning import Conditioned, Conditioning
from datamodules.preparation.montages import Sharing
from datamodules.preparation.pipeline import Pipeline, Screen
from datamodules.readers import files_of, is_text, open_signal, stored
from datamodules.readers.signal import Signal
from datamodules.records import Recording

VERSION = 2  # Increase this whenever the same settings would give different numbers.
READERS_VERSION = 2  # Increase this whenever the readers would describe a file differently. Cached features are kept.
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
        # Remember the hashes of large files, since a large table is hashed once per subject in it. Small files are
        # always hashed again, because they can change without a change of timestamp.
        is_large = stat.st_size > _LARGE_BYTES
        digest.update(_cached_digest(file, stat.st_mtime_ns, stat.st_ctime_ns) if is_large else _file_digest(file))
    return digest.hexdigest()[:32]


def _file_digest(file: Path) -> bytes:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").digest()


@lru_cache(maxsize=16)
def _cached_digest(file: Path, *stamps: int) -> bytes:
    return _file_digest(file)


def open_cached(home: Path, recording: Recording) -> Signal:
    """Open a recording. Text is slow to parse, so its parsed samples are cached with its features."""
    if not is_text(recording.path):
        return open_signal(recording.path, recording.hints)
    parsed = home / f"parsed-{READERS_VERSION}{stored.SUFFIX}"
    try:
        return stored.open_stored(parsed)
    except (OSError, ValueError, KeyError):
        signal = open_signal(recording.path, recording.hints)
    # Do not cache for a segment of a file, since every segment would store a copy of the whole file.
    if recording.start_seconds == 0 and recording.stop_seconds is None:
        store(parsed, lambda stream: stored.write_signal(stream, signal))
    return signal


def reading_of(recording: Recording) -> dict[str, Any]:
    """The fields of a recording that decide which samples are read."""
    fields = {"start_seconds", "stop_seconds", "bad_channels", "bad_stretches", "epoch_seconds", "hints"}
    return recording.model_dump(include=fields, exclude_defaults=True)


def store(path: Path, write: Callable[[BinaryIO], object]) -> None:
    """Write a cache file whole, or not at all."""
    with written_whole(path) as stream:
        write(stream)


def entries(
    folder: Path, recordings: Sequence[tuple[Recording, str]], pipeline: Pipeline, screen: Screen | None = None
) -> list[Entry]:
    """Return the paths of these recordings' cache files, whether or not they exist yet."""
    windows, *parts = file_names(pipeline, screen)
    homes = [home_of(folder, recording, digest) for recording, digest in recordings]
    return [Entry(home / windows, tuple(home / part for part in parts)) for home in homes]


def home_of(folder: Path, recording: Recording, digest: str) -> Path:
    """Return the folder that holds everything cached for one recording."""
    return folder / "features" / key_of(VERSION, digest, reading_of(recording))


def prepare(
    folder: Path, recordings: Sequence[tuple[Recording, str]], pipeline: Pipeline, screen: Screen | None = None
) -> list[Entry]:
    """Compute whatever the cache lacks for these recordings, each given with its digest.

    Workers that share a cache share the work. Each skips the recordings that another has locked, and waits for them at
    the end.
    """
    wanted = entries(folder, recordings, pipeline, screen)
    waiting = [index for index, entry in enumerate(wanted) if not all(map(is_whole, (entry.windows, *entry.parts)))]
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


def cleaned(home: Path, recording: Recording, conditioning: Conditioning) -> tuple[Signal, Recording]:
    """Apply the user's steps and interpolation. Steps can take minutes, so their result is cached for all trials."""
    signal, path = open_cached(home, recording), home / stepped_name(conditioning)

    def stepped() -> Signal:
        with suppress(OSError, ValueError, KeyError):
            return stored.open_stored(path)
        result = conditioning.stepped(signal, recording)
        store(path, lambda stream: stored.write_signal(stream, result))
        return result

    with _naming(recording, signal, conditioning):
        return conditioning.cleaned(signal, recording, stepped)


def stepped_name(conditioning: Conditioning) -> str:
    return f"stepped-{key_of(conditioning.of_the_steps)}{stored.SUFFIX}"


@contextmanager
def _naming(recording: Recording, signal: Signal, conditioning: Conditioning) -> Iterator[None]:
    """Add the recording's path to errors raised while it is prepared."""
    try:
        yield
    except DataError as error:
        if recording.path.name in str(error):
            raise
        raise DataError(f"{recording.path}: {error}") from error
    except MemoryError:
        size = f"{signal.samples / signal.sfreq / 3600:.2g} hours of {len(signal.channels)} signals"
        advice = "Give each worker more memory: a higher resources.cpus runs fewer of them at once."
        if conditioning.steps:
            advice = f"data.steps holds a whole recording in memory: split long recordings into shorter ones. {advice}"
        raise DataError(f"Memory ran out while {recording.path} ({size}) was being prepared. {advice}") from None


def file_names(pipeline: Pipeline, screen: Screen | None = None) -> list[str]:
    """Return the names of a recording's cache files: first the table of windows, then one for each part."""
    sharing, windowing, feature = Sharing.of(pipeline), pipeline.windowing, pipeline.feature
    screening = screen and (screen.key, pipeline.screener_share)
    dropping: tuple[Any, ...] = (pipeline.reject_uv, feature.amplitude_limits_uv(), screening)
    if pipeline.spares_quietest:
        dropping += ("spares the quietest",)
    # The trial's own channels decide which windows are dropped.
    if sharing.rows is not None and (pipeline.rejects or screen):
        dropping += (pipeline.conditioning,)
    cutting = None if feature.layout == "signal" else windowing
    # The kind of a user's function is a path, so make it safe for a file name.
    kinds = [re.sub(r"\W", "_", part.kind)[-40:] for part in sharing.parts]
    keys = [key_of(sharing.conditioning, cutting, part) for part in sharing.parts]
    return [
        f"windows-{key_of(sharing.conditioning, windowing, dropping)}.npy",
        *(f"{kind}-{key}.npy" for kind, key in zip(kinds, keys, strict=True)),
    ]


def _fill(entry: Entry, recording: Recording, digest: str, pipeline: Pipeline, screen: Screen | None) -> None:
    sharing = Sharing.of(pipeline)
    missing = {path: part for path, part in zip(entry.parts, sharing.parts, strict=True) if not is_whole(path)}
    table = None if is_whole(entry.windows) else entry.windows
    if not missing and not table:
        return
    if content_digest(recording.path) != digest:
        raise DataError(
            f"{recording.path} changed after the sweep started. Restore it, or start a sweep with a new name."
        )
    signal, clean = cleaned(entry.windows.parent, recording, sharing.conditioning)
    with _naming(recording, signal, sharing.conditioning):
        source = Conditioned(sharing.conditioning.after_cleaning(), signal, clean)
        _write(sharing, source, missing, table, screen)


def _write(
    sharing: Sharing, source: Conditioned, parts: dict[Path, Feature], table: Path | None, screen: Screen | None
) -> None:
    """Write these parts, and the table of windows if its path is given, in one pass over the recording."""
    pipeline = sharing.pipeline
    is_signal, sfreq = pipeline.feature.layout == "signal", pipeline.conditioning.sfreq
    length = sum(samples if is_signal else pipeline.windowing.cut(samples, sfreq).size for samples in source.lengths)
    amplitudes = []
    with ExitStack() as files:
        writers = [ArrayWriter(files.enter_context(written_whole(path)), length, int(is_signal)) for path in parts]
        for piece in pipeline.pieces(source) if parts or pipeline.rejects else ():
            if table and pipeline.rejects:
                amplitudes += pipeline.amplitudes(piece._replace(samples=sharing.own_samples(piece.samples)))
            own = slice(piece.inside.start - piece.offset, piece.inside.stop - piece.offset)
            for writer, part in zip(writers, parts.values(), strict=True):
                if len(block := pipeline.compute([piece], part)):
                    writer.add(block[:, own] if is_signal else block)
        for writer in writers:
            writer.finish()
    if table:
        windows = pipeline.windows(source, amplitudes, screen)
        with written_whole(table) as stream:
            ArrayWriter(stream, len(windows)).add(windows)
