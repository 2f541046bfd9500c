"""Read a recording once, in blocks, and keep what the checks need."""

import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, ValidationError

from datamodules.channels import eeg_rows, rows_of, usable_rows
from datamodules.cohort.landmarks import Landmarks
from datamodules.errors import DataError
from datamodules.preparation.cache import (
    READERS_VERSION,
    VERSION,
    content_digest,
    home_of,
    key_of,
    open_cached,
    reading_of,
    store,
)
from datamodules.preparation.segments import Span, end_seconds, spans, true_runs
from datamodules.readers import files_of, open_signal
from datamodules.readers.signal import Signal
from datamodules.records import Frozen, Recording

_BLOCK_VALUES = 1 << 22
_SKETCH_HZ, _SKETCH_BINS, _SKETCH_CHANNELS = 32, 256, 4
_LANDMARK_CHANNELS = 2


class Reading(Frozen):
    """What a recording holds. The tuples after `channels` have an entry for each channel."""

    digest: str
    part: str
    """A hash that identifies the recording within its file, for files that hold several."""
    sfreq: float
    samples: int
    stop_seconds: float
    segments: tuple[tuple[float, float], ...]
    """The start and the length, in seconds, of each segment that windows can be cut from."""
    eeg_channels: tuple[str, ...]
    offered: dict[int, str]
    """The signals that a spec may select, EEG or not, keyed by their index in the file."""
    skipped: tuple[str, ...]
    """The columns of a table that are not signals."""
    channels: tuple[str, ...]
    std_uv: tuple[float | None, ...]
    at_limit: tuple[float, ...]
    """The share of samples that repeat the channel's lowest or highest value."""
    native_sfreq: tuple[float, ...]
    sketch: dict[str, tuple[float, ...]]
    """The first seconds of a few channels at a low rate, used to find duplicates."""
    landmarks: tuple[int, ...]
    """Hashes from the whole recording, used to find cropped duplicates."""
    problems: tuple[str, ...]
    empty: dict[int, str] = Field(default_factory=dict)
    """The signals with only missing values, keyed by index. They count as bad channels and are not in `offered`."""
    incomplete: tuple[int, ...] = ()
    """The indices of the signals in `offered` that have some missing values."""

    @property
    def seconds(self) -> float:
        return sum(length for _, length in self.segments)

    def marked(self, recording: Recording) -> Recording:
        """Return the recording with its empty channels added to its bad channels, ready for preprocessing."""
        return recording.model_copy(update={"bad_channels": (*recording.bad_channels, *self.empty.values())})


def read_all(
    recordings: Sequence[Recording], cache: Path | None, channels: Sequence[str] = ()
) -> list[Reading | DataError]:
    """Read every recording, so that all faults are reported at once. `channels` are as in `read_signal`."""

    def attempt(recording: Recording) -> Reading | DataError:
        try:
            return _cached(recording, cache, channels)
        except DataError as error:
            return error

    pool = ThreadPoolExecutor(max_workers=2)
    try:
        # The readers ignore warnings too, but `catch_warnings` on two threads may restore the wrong filters.
        with warnings.catch_warnings(action="ignore"):
            return list(pool.map(attempt, recordings))
    finally:
        pool.shutdown(cancel_futures=True)


def _cached(recording: Recording, cache: Path | None, channels: Sequence[str]) -> Reading:
    try:
        stats = [(str(file), file.stat()) for file in files_of(recording.path)]
    except (DataError, OSError):
        cache = None  # The reader gives the clearer message.
    if cache is None:
        return read_signal(open_signal(recording.path, recording.hints), recording, _digest(recording), channels)
    stamps = [(name, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns) for name, stat in stats]
    path = cache / "readings" / f"{key_of(VERSION, READERS_VERSION, stamps, reading_of(recording), channels)}.json"
    try:
        return Reading.model_validate_json(path.read_bytes())
    except (OSError, ValidationError):
        digest = _digest(recording)
    reading = read_signal(open_cached(home_of(cache, recording, digest), recording), recording, digest, channels)
    store(path, lambda stream: stream.write(reading.model_dump_json().encode()))
    return reading


def _digest(recording: Recording) -> str:
    try:
        return content_digest(recording.path)
    except (DataError, OSError):
        open_signal(recording.path, recording.hints)  # The reader gives the clearer message.
        raise


def read_signal(signal: Signal, recording: Recording, digest: str = "", channels: Sequence[str] = ()) -> Reading:
    """Summarise a signal. A missing value in `channels` (by default, any scalp EEG channel) splits a segment."""
    end = end_seconds(signal)
    if recording.start_seconds >= end or (recording.stop_seconds or 0) > end + 1 / signal.sfreq:
        raise DataError(
            f"{recording.path} lasts {end:g} s, so it has no segment from {recording.start_seconds:g} to "
            f"{recording.stop_seconds or end:g} s. Correct start_seconds and stop_seconds."
        )
    usable = list(spans(signal, recording))
    rows, offered = eeg_rows(signal, recording.bad_channels), usable_rows(signal, recording.bad_channels)
    needed = rows_of(offered, channels) or list(rows.values())
    landmarks, marked = Landmarks(signal.sfreq), [rows[name] for name in sorted(rows)[:_LANDMARK_CHANNELS]]
    moments, segments = _Moments(len(signal.channels)), []
    step = max(1, _BLOCK_VALUES // len(signal.channels))
    for span in usable:
        whole = []
        for first in range(span.first, span.stop, step):
            block = signal.read(range(len(signal.channels)), first, min(span.stop, first + step))
            finite = np.isfinite(block)
            moments.add(block, finite)
            landmarks.add(block[marked])
            whole.append(finite[needed].all(axis=0))
        runs = true_runs(np.concatenate(whole))
        segments += [(span.start_seconds + a / signal.sfreq, (b - a) / signal.sfreq) for a, b in runs]
    length = sum(span.stop - span.first for span in usable)
    if empty := {row: name for row, name in offered.items() if length and not moments.count[row]}:
        without = recording.model_copy(update={"bad_channels": (*recording.bad_channels, *empty.values())})
        return read_signal(signal, without, digest, channels).model_copy(update={"empty": empty})
    return Reading(
        digest=digest,
        part=key_of(recording.hints.rows),
        sfreq=signal.sfreq,
        samples=signal.samples,
        stop_seconds=min(end, recording.stop_seconds or end),
        segments=tuple(segments),
        eeg_channels=tuple(rows),
        offered=offered,
        skipped=signal.skipped,
        channels=signal.channels,
        std_uv=moments.std(),
        at_limit=tuple((moments.at_limit.sum(axis=0) / np.maximum(moments.count, 1)).tolist()),
        native_sfreq=signal.native_sfreq or (signal.sfreq,) * len(signal.channels),
        sketch=_sketch(signal, usable, rows),
        landmarks=landmarks.found(),
        problems=signal.problems,
        incomplete=tuple(row for row in offered if moments.count[row] < length),
    )


class _Moments:
    """Accumulates each channel's standard deviation and its time spent at its extremes, block by block."""

    def __init__(self, channels: int) -> None:
        self.count, self.mean, self.squares = np.zeros((3, channels))
        self.limit = np.full((2, channels), -np.inf)  # The highest value, and the lowest negated.
        self.at_limit = np.zeros((2, channels))

    def add(self, block: NDArray[np.float32], finite: NDArray[np.bool_]) -> None:
        for row, (values, mask) in enumerate(zip(block, finite, strict=True)):
            if not len(values := values if mask.all() else values[mask]):
                continue
            mean, total = values.mean(dtype=np.float64), self.count[row] + len(values)
            shift, centred = mean - self.mean[row], values - mean
            self.squares[row] += np.einsum("i,i", centred, centred) + shift**2 * self.count[row] * len(values) / total
            self.mean[row] += shift * len(values) / total
            self.count[row] = total
            for side, (sign, extreme) in enumerate(((1, values.max()), (-1, values.min()))):
                if sign * extreme > self.limit[side, row]:
                    self.limit[side, row], self.at_limit[side, row] = sign * extreme, 0
                if sign * extreme == self.limit[side, row]:
                    there = values == extreme
                    self.at_limit[side, row] += np.count_nonzero(there[1:] & there[:-1])

    def std(self) -> tuple[float | None, ...]:
        return tuple(float(np.sqrt(s / n)) if n else None for s, n in zip(self.squares, self.count, strict=True))


def _sketch(signal: Signal, usable: list[Span], rows: dict[str, int]) -> dict[str, tuple[float, ...]]:
    if not usable or not rows:
        return {}
    first = usable[0].first
    stop = min(usable[-1].stop, first + int(np.ceil(_SKETCH_BINS / _SKETCH_HZ * signal.sfreq)))
    names = sorted(rows)[:_SKETCH_CHANNELS]
    block = np.nan_to_num(
        signal.read([rows[name] for name in names], first, stop).astype(np.float64), posinf=0, neginf=0
    )
    # Averages over fixed time bins are nearly the same at any sampling rate.
    times = (np.arange(stop - first + 1) - 0.5) / signal.sfreq
    edges = np.arange(_SKETCH_BINS + 1) / _SKETCH_HZ
    sketch = {}
    for name, row in zip(names, block, strict=True):
        integral = np.interp(edges, times, np.concatenate([[0], np.cumsum(row - row.mean())]))
        means = np.diff(integral)
        sketch[name] = tuple(np.round(means / (means.std() or 1), 4).tolist())
    return sketch
