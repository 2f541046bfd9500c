"""EDF, EDF+ and BDF.

These are read here and not by MNE, which closes the gaps of EDF+D, renames duplicate labels, takes an unknown unit for
volts and accepts a truncated file. The tests check that the samples equal MNE's.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from datamodules.errors import DataError
from datamodules.readers.edf_header import Channel, Header, damaged, decode, read_header
from datamodules.readers.hints import MissingHint, microvolts_per
from datamodules.readers.labels import is_electrode, look_like_eeg
from datamodules.readers.limits import BLOCK_BYTES, check_claims
from datamodules.readers.marks import STATUS, cut_at, restarts, tidied, with_marks
from datamodules.readers.signal import Samples, Signal
from datamodules.records import Event, ReadHints

SUFFIXES = (".edf", ".bdf", ".edf.gz", ".bdf.gz")
_DAY_SECONDS = 86_400
_ANNOTATION = re.compile(rb"([+-]\d{1,15}(?:\.\d*)?)(?:\x15(\d{1,15}(?:\.\d*)?)?)?\x14([^\0]*)")
_NO_UNIT = {"", "-", "?", "n/a", "na", "none", "unknown"}


def open_edf(path: Path, hints: ReadHints) -> Signal:
    header = read_header(path)
    channels = [channel for channel in header.channels if not channel.is_annotations]
    if not channels:
        raise DataError(
            f"{path} holds annotations and no signal. Name the folder that holds both this file and its recording, "
            "and set data.annotations. Or list it in the `events` column of a manifest."
        )
    if header.record_seconds <= 0:
        raise damaged(path, "record duration")
    unit_uv, is_eeg, problems = _units(path, channels, hints)
    factors = [unit or 1.0 for unit in unit_uv]
    eeg = [channel for channel, flag in zip(channels, is_eeg, strict=True) if flag]
    per_record = max(channel.per_record for channel in eeg or channels)
    rates = tuple(round(channel.per_record / header.record_seconds, 9) for channel in channels)
    sfreq = round(per_record / header.record_seconds, 9)
    check_claims(path, len(channels), max(rates), header.records * max(channel.per_record for channel in channels))

    onsets, annotations = _annotations(header)
    runs = _runs(header, onsets, per_record) if header.discontinuous else ((0, 0.0),)
    edges = [first // per_record for first, _ in runs] + [header.records]
    signal = Signal(
        channels=tuple(channel.label for channel in channels),
        is_eeg=tuple(is_eeg),
        sfreq=sfreq,
        samples=header.records * per_record,
        read=partial(_read, header, channels, factors, per_record, edges),
        runs=runs,
        annotations=annotations,
        native_sfreq=rates if len(set(rates)) > 1 else None,
        problems=(*header.problems, *problems),
        unit_uv=tuple(unit_uv),
    )
    for channel in channels:
        # Another program's `Status` may be scaled, and its bits then mean nothing.
        if channel.label == STATUS and header.sample_bytes == 3 and (channel.unit == "Boolean" or channel.gain == 1):
            firsts = restarts(_blocks_of(header, channel))
            signal = cut_at(signal, (first * per_record // channel.per_record for first in firsts))
    return with_marks(signal)


def annotations_for(recording: Path, path: Path) -> tuple[Event, ...]:
    """The annotations of one EDF file, such as a hypnogram, counted from the first sample of a recording."""
    header = read_header(path)
    start = header.clock_seconds
    recording_start = read_header(recording).clock_seconds if recording.name.lower().endswith(SUFFIXES) else None
    later = 0
    # A start time of exactly midnight means that the time was erased.
    if start and recording_start:
        later = (start - recording_start + _DAY_SECONDS // 2) % _DAY_SECONDS - _DAY_SECONDS // 2
    return tuple(
        Event(start_seconds=event.start_seconds + later, stop_seconds=event.stop_seconds + later, label=event.label)
        for event in tidied(_annotations(header)[1])
    )


def _units(
    path: Path, channels: Sequence[Channel], hints: ReadHints
) -> tuple[list[float | None], list[bool], list[str]]:
    """Return each channel's factor to microvolts, whether each is EEG, and warnings."""
    factors, is_eeg, unknown, uncalibrated = [], [], [], []
    for channel, named in zip(channels, look_like_eeg([channel.label for channel in channels]), strict=True):
        factor = microvolts_per(channel.unit)
        # A channel that is not named as an electrode and has a unit such as `%` or `bpm` is another kind of signal.
        if factor is None and named and (channel.unit.lower() in _NO_UNIT or is_electrode(channel.label)):
            factor = microvolts_per(hints.unit)
            if factor is None:
                unknown.append(channel.label)
        if named and math.isnan(channel.gain):
            uncalibrated.append(channel.label)
        factors.append(factor)
        is_eeg.append(named and factor is not None and not math.isnan(channel.gain))
    if unknown and not any(is_eeg):
        raise MissingHint(path, ["unit"], "Its header gives no voltage unit for its EEG channels.")
    problems = []
    if unknown:
        problems.append(
            f"no voltage unit for {', '.join(unknown)}, so they are not treated as EEG; set data.unit if they are EEG"
        )
    if uncalibrated:
        problems.append(f"no digital range for {', '.join(uncalibrated)}, so they are not treated as EEG")
    return factors, is_eeg, problems


def _annotations(header: Header) -> tuple[list[float | None], tuple[Event, ...]]:
    """When each record starts, and the annotations, both counted from the first sample."""
    channels = [channel for channel in header.channels if channel.is_annotations]
    onsets: list[float | None] = []
    found: list[tuple[float, float, str]] = []
    with header.open() as file:
        for record in range(header.records if channels else 0):
            lists = []
            for channel in channels:
                file.seek(header.header_bytes + record * header.record_bytes + channel.first_byte)
                lists += _ANNOTATION.findall(file.read(channel.per_record * header.sample_bytes))
            # In EDF+, a record's first annotation list gives the record's start time and has an empty first text.
            onsets.append(float(lists[0][0]) if lists and lists[0][2][:1] in (b"\x14", b"") else None)
            for onset, duration, texts in lists:
                labels = (decode(text).strip() for text in texts.split(b"\x14"))
                found += [(float(onset), float(duration or 0), label) for label in labels if label]
    zero = (onsets[0] or 0.0) if onsets else 0.0
    events = (
        Event(start_seconds=onset - zero, stop_seconds=onset - zero + duration, label=label)
        for onset, duration, label in sorted(found)
    )
    return [None if onset is None else onset - zero for onset in onsets], tuple(events)


def _runs(header: Header, onsets: Sequence[float | None], per_record: int) -> tuple[tuple[int, float], ...]:
    if not onsets:
        raise damaged(header.path, "list of record times")
    runs, expected = [(0, 0.0)], 0.0
    # Recorders round these times, often to a millisecond.
    tolerance = max(header.record_seconds / per_record / 2, 0.0011)
    for record, onset in enumerate(onsets):
        if onset is None or onset < expected - tolerance:
            raise damaged(header.path, f"start time of record {record + 1}")
        if onset > expected + tolerance:
            runs.append((record * per_record, onset))
        expected = onset + header.record_seconds
    return tuple(runs)


def _read(
    header: Header,
    channels: Sequence[Channel],
    factors: Sequence[float],
    per_record: int,
    edges: Sequence[int],
    picks: Sequence[int],
    start: int,
    stop: int,
) -> Samples:
    stop = min(stop, header.records * per_record)
    result = np.empty((len(picks), max(stop - start, 0)), np.float32)
    step = max(1, BLOCK_BYTES // header.record_bytes)
    other_rates = [channels[pick].per_record for pick in picks if channels[pick].per_record != per_record]
    # The resampling filter reaches ten samples of the slower rate each way, and never over a gap.
    margin = math.ceil(11 / min(per_record, *other_rates)) if other_rates else 0
    position = start
    while position < stop:
        first = position // per_record
        run = int(np.searchsorted(edges, first, side="right"))
        end = min(stop, min(first + step, edges[run]) * per_record)
        low, high = max(first - margin, edges[run - 1]), min(math.ceil(end / per_record) + margin, edges[run])
        records = _records(header, low, high)
        for row, pick in zip(result, picks, strict=True):
            channel = channels[pick]
            values = _digital(records, channel, header.sample_bytes) * (channel.gain * factors[pick])
            values += channel.offset * factors[pick]
            if channel.per_record != per_record:
                values = _resample(values, Fraction(per_record, channel.per_record))
            row[position - start : end - start] = values[position - low * per_record : end - low * per_record]
        position = end
    return result


def _blocks_of(header: Header, channel: Channel) -> Iterator[NDArray[Any]]:
    """One channel's digital values, without reading the other channels."""
    size = channel.per_record * header.sample_bytes
    step = max(1, BLOCK_BYTES // 16 // size)
    with header.open() as file:
        for first in range(0, header.records, step):
            records = []
            for record in range(first, min(first + step, header.records)):
                file.seek(header.header_bytes + record * header.record_bytes + channel.first_byte)
                records.append(np.frombuffer(file.read(size), np.uint8))
            yield _digital(np.stack(records), replace(channel, first_byte=0), header.sample_bytes)


def _records(header: Header, first: int, last: int) -> NDArray[np.uint8]:
    size = (last - first) * header.record_bytes
    with header.open() as file:
        file.seek(header.header_bytes + first * header.record_bytes)
        data = np.frombuffer(file.read(size), np.uint8)
    if len(data) < size:
        raise DataError(f"{header.path} became shorter while it was being read. Wait until it is fully copied.")
    return data.reshape(last - first, header.record_bytes)


def _digital(records: NDArray[np.uint8], channel: Channel, sample_bytes: int) -> NDArray[Any]:
    own = records[:, channel.first_byte : channel.first_byte + channel.per_record * sample_bytes]
    if sample_bytes == 2:
        return own.view("<i2").ravel()
    padded = np.zeros((own.size // 3, 4), np.uint8)
    padded[:, 1:] = own.reshape(-1, 3)
    return np.asarray(padded.view("<i4").ravel() >> 8)


def _resample(values: NDArray[Any], ratio: Fraction) -> NDArray[Any]:
    from scipy.signal import resample_poly

    # Dividing by the response to a constant keeps an offset from ringing, at the ends and in between.
    both = resample_poly(np.stack([values, np.ones_like(values)]), ratio.numerator, ratio.denominator, axis=1)
    return np.asarray(both[0] / np.maximum(both[1], 1e-3))
