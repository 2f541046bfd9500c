"""BrainVision: a header (.vhdr) that names a file of samples and a file of markers."""

import re
from dataclasses import replace
from pathlib import Path

from datamodules.errors import DataError
from datamodules.readers.hints import microvolts_per
from datamodules.readers.limits import MAX_HEADER_BYTES, check_claims, truncated
from datamodules.readers.mne_raw import signal_from_raw
from datamodules.readers.signal import Signal
from datamodules.readers.text import read_bytes
from datamodules.records import ReadHints

_SAMPLE_BYTES = {"INT_16": 2, "UINT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


def open_brainvision(path: Path, hints: ReadHints) -> Signal:
    import mne

    fields = _fields(path)
    channels = int(fields["numberofchannels"])
    check_claims(path, channels, 1e6 / float(fields["samplinginterval"]))
    data, markers = _companions(path, fields)
    if fields.get("dataformat", "BINARY").upper() == "BINARY":
        size, frame = data.stat().st_size, channels * _SAMPLE_BYTES[fields["binaryformat"].upper()]
        needed = frame * max(int(fields.get("datapoints") or 0), -(-size // frame), 1)
        if size < needed:
            raise truncated(data, size, needed)

    entries = [fields.get(f"ch{number}", "").split(",") for number in range(1, channels + 1)]
    names = [entry[0].replace(r"\1", ",") for entry in entries]
    overrides: dict[str, object] = {
        "data_fname": str(data.absolute()),
        "marker_fname": str(markers.absolute()) if markers else False,
    }
    if len(set(names)) < len(names):  # MNE refuses duplicates.
        overrides["ch_names"] = [f"channel {number}" for number in range(channels)]
    raw = mne.io.read_raw_brainvision(path, eog=(), overrides=overrides, verbose="critical")
    signal = signal_from_raw(path, raw, lambda label: label.startswith("New Segment"), names)

    # In this format no unit means microvolts.
    units = [entry[3].strip() if len(entry) > 3 else "" for entry in entries]
    is_eeg = tuple(
        flag and (not unit or microvolts_per(unit) is not None) for flag, unit in zip(signal.is_eeg, units, strict=True)
    )
    problems = []
    if (named := path.parent / fields["datafile"]).is_file() and not named.samefile(data):
        problems.append(f"its header names another recording's samples; {data.name} was read instead")
    if markers is None and fields.get("markerfile"):
        problems.append("its marker file is missing, so pauses and bad intervals are unknown")
    if markers and _last_marker(markers) > signal.samples + 1:
        problems.append(f"markers lie beyond the last sample, so {data.name} may be truncated")
    return replace(signal, is_eeg=is_eeg, problems=tuple(problems))


def brainvision_files(path: Path) -> list[Path]:
    return [path, *(file for file in _companions(path, _fields(path)) if file)]


def _fields(path: Path) -> dict[str, str]:
    """The first value of each key. The format's two code pages are UTF-8 and Windows' Western one."""
    data = read_bytes(path, MAX_HEADER_BYTES)
    try:
        text = data.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    pairs = re.findall(r"^(\w+)[ \t]*=(.*)$", text, re.MULTILINE)
    fields = {key.lower(): value.strip() for key, value in reversed(pairs)}
    if not {"datafile", "numberofchannels", "samplinginterval"} <= fields.keys():
        raise DataError(f"{path} is truncated, or is not a BrainVision header. Copy or export it again.")
    return fields


def _companions(path: Path, fields: dict[str, str]) -> tuple[Path, Path | None]:
    data = _beside(path, fields["datafile"], ".eeg")
    if data is None:
        raise DataError(f"{path} lacks its file of samples. Put {path.with_suffix('.eeg').name} beside it.")
    return data, _beside(path, fields.get("markerfile", ""), ".vmrk")


def _beside(path: Path, stated: str, suffix: str) -> Path | None:
    """Files get renamed or copied together while the header keeps the old names, so its namesake comes first."""
    named = path.parent / stated.replace("\\", "/").rpartition("/")[2].replace("$b", path.stem)
    options = (path.with_suffix(named.suffix if stated else suffix), named, path.with_suffix(suffix))
    return next((option for option in options if option.is_file()), None)


def _last_marker(markers: Path) -> int:
    positions = re.findall(rb"^Mk\d+=[^,\n]*,[^,\n]*,(\d+)", read_bytes(markers, 16 * MAX_HEADER_BYTES), re.MULTILINE)
    return max(map(int, positions), default=0)
