"""BrainVision: a header (.vhdr) that names a file of samples and a file of markers."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from datamodules.errors import DataError
from datamodules.readers.arrays import scaled_signal
from datamodules.readers.companions import beside, mismatch_warnings, samples_beside
from datamodules.readers.hints import microvolts_per
from datamodules.readers.limits import MAX_HEADER_BYTES, MAX_TEXT_RECORDING_BYTES, check_claims, truncated
from datamodules.readers.marks import cut_at, with_marks
from datamodules.readers.mne_raw import UnitScale, signal_from_raw
from datamodules.readers.signal import Signal
from datamodules.readers.text import read_bytes, read_text_leniently
from datamodules.records import Event, ReadHints

_SAMPLE_BYTES = {"INT_16": 2, "UINT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
_MARKER = re.compile(r"^Mk\d+=([^,\n]*),([^,\n]*),(\d+),?(\d*)", re.MULTILINE)
_PAUSE = "New Segment"


class _Channel(NamedTuple):
    name: str
    resolution: float
    unit_uv: float | None


class _Marker(NamedTuple):
    label: str
    first: int
    samples: int


def open_brainvision(path: Path, hints: ReadHints) -> Signal:
    fields = _fields(path)
    count = int(fields["numberofchannels"])
    check_claims(path, count, _rate(fields))
    channels = [_channel(fields.get(f"ch{number}", "")) for number in range(1, count + 1)]
    data, marker_file = _companions(path, fields)
    markers = _markers(path)
    problems = mismatch_warnings(path, fields["datafile"], data)
    if fields.get("dataformat", "BINARY").upper() == "BINARY":
        problems += _check_size(data, fields, count)
        signal = _open_by_mne(path, data, marker_file, channels)
    elif fields.get("dataorientation", "").upper() == "VECTORIZED":
        signal = _marked(_open_text_by_rows(data, fields, channels), markers)
    else:
        signal = _open_by_mne(path, data, marker_file, channels)

    if marker_file is None and fields.get("markerfile"):
        problems.append("its marker file is missing, so pauses and bad intervals are unknown")
    if any(marker.first > signal.samples for marker in markers):
        problems.append(f"markers lie beyond the last sample, so {data.name} may be truncated")
    return signal.with_problems(*problems)


def brainvision_files(path: Path) -> list[Path]:
    return [path, *(file for file in _companions(path, _fields(path)) if file)]


def marker_text(path: Path) -> str:
    """Return the text of the header's marker file, or an empty string if it has none."""
    file = beside(path, _fields(path).get("markerfile", ""), ".vmrk")
    return _text(file, 16 * MAX_HEADER_BYTES) if file else ""


def _check_size(data: Path, fields: dict[str, str], channels: int) -> list[str]:
    size, frame = data.stat().st_size, channels * _SAMPLE_BYTES[fields["binaryformat"].upper()]
    stated = int(fields.get("datapoints") or 0)
    present = -(-size // frame)
    needed = frame * max(stated, present, 1)
    if size < needed:
        raise truncated(data, size, needed)
    if 0 < stated < present:
        return [f"its header counts {stated:,} samples, and {data.name} holds {present:,}. Export it again."]
    return []


def _open_by_mne(path: Path, data: Path, markers: Path | None, channels: list[_Channel]) -> Signal:
    import mne

    names = [channel.name for channel in channels]
    overrides: dict[str, object] = {
        "data_fname": str(data.absolute()),
        "marker_fname": str(markers.absolute()) if markers else False,
    }
    if len(set(names)) < len(names):  # MNE refuses duplicates.
        overrides["ch_names"] = [f"channel {number}" for number in range(len(names))]
    raw = mne.io.read_raw_brainvision(path, eog=(), overrides=overrides, verbose="critical")

    # MNE knows only one spelling of each unit. With another, such as a Greek mu, it neither scales nor uses a channel.
    scales, misspelled = {}, []
    for row, (channel, known) in enumerate(zip(channels, raw.info["chs"], strict=True)):
        if channel.unit_uv is not None:
            scales[row] = UnitScale(channel.unit_uv, gain=channel.unit_uv / known["range"])
            if known["range"] == 1 and channel.unit_uv != microvolts_per("V"):
                misspelled.append(known["ch_name"])
    raw.set_channel_types(dict.fromkeys(misspelled, "eeg"), on_unit_change="ignore", verbose="critical")
    signal = signal_from_raw(path, raw, lambda label: label.startswith(_PAUSE), names, scales)
    return replace(signal, is_eeg=tuple(flag and row in scales for row, flag in enumerate(signal.is_eeg)))


def _open_text_by_rows(data: Path, fields: dict[str, str], channels: list[_Channel]) -> Signal:
    """Read text with one channel per row, as Analyzer exports it. MNE cannot read this layout."""
    lines = read_text_leniently(data, max_bytes=MAX_TEXT_RECORDING_BYTES).split("\n")
    lines = [line for line in lines[int(fields.get("skiplines") or 0) :] if line.strip()]
    rows = []
    for line, channel in zip(lines, channels, strict=False):
        cells = line.replace(fields.get("decimalsymbol") or ".", ".").split()
        skipped = int(fields.get("skipcolumns") or 0)
        if skipped and line.startswith(channel.name):
            skipped += channel.name.count(" ")
        rows.append(np.array(cells[skipped:], float) * channel.resolution)
    lengths = {len(row) for row in rows} | {int(fields.get("datapoints") or 0)}
    if len(lines) != len(channels) or len(lengths - {0}) != 1:
        raise DataError(f"{data} is truncated: it lacks a whole row for each of its channels. Export it again.")
    names, units = [channel.name for channel in channels], [channel.unit_uv for channel in channels]
    return scaled_signal(data, np.stack(rows), names, _rate(fields), units)


def _marked(signal: Signal, markers: list[_Marker]) -> Signal:
    sfreq = signal.sfreq
    inside = [marker for marker in markers if 0 <= marker.first < signal.samples]
    events = [
        Event(start_seconds=first / sfreq, stop_seconds=(first + samples) / sfreq, label=label)
        for label, first, samples in inside
        if not label.startswith(_PAUSE)
    ]
    pauses = [marker.first for marker in inside if marker.label.startswith(_PAUSE)]
    return with_marks(cut_at(replace(signal, annotations=tuple(events)), pauses))


def _channel(entry: str) -> _Channel:
    name, _, resolution, unit, *_ = (*entry.split(","), "", "", "")
    # In this format a missing unit means microvolts. The stray letter appears when UTF-8's micro sign is misdecoded.
    unit_uv = microvolts_per(unit.strip().removeprefix("\u00c2") or "uV")
    return _Channel(name.replace(r"\1", ","), float(resolution.strip() or 1), unit_uv)


def _rate(fields: dict[str, str]) -> float:
    return 1e6 / float(fields["samplinginterval"])


def _text(path: Path, max_bytes: int) -> str:
    """Read a header or marker file. The format allows two encodings: UTF-8 and Windows-1252."""
    data = read_bytes(path, max_bytes)
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _fields(path: Path) -> dict[str, str]:
    """Return the header's fields. If a key is repeated, its first value is used."""
    pairs = re.findall(r"^(\w+)[ \t]*=(.*)$", _text(path, MAX_HEADER_BYTES), re.MULTILINE)
    fields = {key.lower(): value.strip() for key, value in reversed(pairs)}
    if not {"datafile", "numberofchannels", "samplinginterval"} <= fields.keys():
        raise DataError(f"{path} is truncated, or is not a BrainVision header. Copy or export it again.")
    return fields


def _companions(path: Path, fields: dict[str, str]) -> tuple[Path, Path | None]:
    return samples_beside(path, fields["datafile"], ".eeg"), beside(path, fields.get("markerfile", ""), ".vmrk")


def _markers(path: Path) -> list[_Marker]:
    found = _MARKER.findall(marker_text(path))
    return [_Marker(f"{kind}/{text}", int(position) - 1, int(samples or 0)) for kind, text, position, samples in found]
