"""The header of an EDF or BDF file. The fields that identify the patient are never decoded."""

import io
import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from datamodules.errors import DataError
from datamodules.readers.limits import check_claims, truncated
from datamodules.readers.packed import is_gzipped, open_unpacked
from datamodules.readers.text import read_bytes

MAX_RECORD_BYTES = 2**30
MAX_GZIPPED_BYTES = 2**30
_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "filters": 80,
    "samples per record": 8,
}


@dataclass(frozen=True)
class Channel:
    label: str
    unit: str
    gain: float
    """Physical units for each digital step; NaN where the header gives no usable range."""
    offset: float
    per_record: int
    first_byte: int
    """The byte offset of its samples within a record."""

    @property
    def is_annotations(self) -> bool:
        return self.label in _ANNOTATIONS


@dataclass(frozen=True)
class Header:
    path: Path
    channels: tuple[Channel, ...]
    sample_bytes: int
    header_bytes: int
    record_bytes: int
    records: int
    record_seconds: float
    discontinuous: bool
    problems: tuple[str, ...]
    clock_seconds: int | None
    """The time of day at which the file starts."""
    unpacked: bytes | None = field(repr=False)
    """The whole of a gzipped file, in which one cannot seek."""

    def open(self) -> IO[bytes]:
        return _open(self.path, self.unpacked)


def holds_only_annotations(path: Path) -> bool:
    """Whether the file has only annotation channels, as a hypnogram does. Only the channel labels are read."""
    try:
        with open_unpacked(path) as file:
            count = int(_text(file.read(256)[252:]))
            return count > 0 and all(_text(file.read(16)) in _ANNOTATIONS for _ in range(count))
    except Exception:  # Any problem with the file is reported when it is read as a recording.
        return False


def read_header(path: Path) -> Header:
    unpacked = read_bytes(path, MAX_GZIPPED_BYTES) if is_gzipped(path) else None
    size = path.stat().st_size if unpacked is None else len(unpacked)
    with _open(path, unpacked) as file:
        fixed = file.read(256)
        if not (fixed.startswith(b"\xffBIOSEMI") or fixed[:8].strip(b" \0") == b"0"):
            raise DataError(f"{path} is not an EDF or BDF file. Give it the file extension of its real format.")
        if size < 256:
            raise truncated(path, size, 256)
        count = _integer(path, fixed[252:256], "number of signals")
        check_claims(path, count)
        header_bytes = 256 * (count + 1)
        if size < header_bytes:
            raise truncated(path, size, header_bytes)
        fields = {name: [file.read(width) for _ in range(count)] for name, width in _FIELDS.items()}

    sample_bytes = 3 if fixed[0] == 0xFF else 2
    channels, record_bytes = [], 0
    for index in range(count):
        channel = _channel(path, {name: values[index] for name, values in fields.items()}, record_bytes)
        channels.append(channel)
        record_bytes += channel.per_record * sample_bytes
    if record_bytes > MAX_RECORD_BYTES:
        raise DataError(
            f"{path} claims records of {record_bytes:,} bytes, and the limit is {MAX_RECORD_BYTES:,}. "
            "It is probably damaged: export it again."
        )

    records = _integer(path, fixed[236:244], "number of records")
    present = (size - header_bytes) // record_bytes
    problems = []
    if records > present:
        raise truncated(path, size, header_bytes + records * record_bytes)
    if records in (-1, 0):
        records = present
        problems.append(
            f"the recorder never closed the file, whose header counts no records; all {present:,} were read"
        )
    elif 0 < records < present:
        problems.append(f"the header counts {records:,} records, so {present - records:,} more were not read")
    return Header(
        path=path,
        channels=tuple(channels),
        sample_bytes=sample_bytes,
        header_bytes=header_bytes,
        record_bytes=record_bytes,
        records=records,
        record_seconds=_number(path, fixed[244:252], "record duration"),
        discontinuous=fixed[193:197] == b"DF+D",
        problems=tuple(problems),
        clock_seconds=_clock_seconds(fixed[176:184]),
        unpacked=unpacked,
    )


def _open(path: Path, unpacked: bytes | None) -> IO[bytes]:
    return path.open("rb") if unpacked is None else io.BytesIO(unpacked)


def _clock_seconds(field: bytes) -> int | None:
    found = re.fullmatch(rb"(\d\d)\D(\d\d)\D(\d\d)", field)
    return 3600 * int(found[1]) + 60 * int(found[2]) + int(found[3]) if found else None


def damaged(path: Path, part: str) -> DataError:
    # Do not quote the value: in a misaligned header it could be part of the patient's name.
    return DataError(f"{path} is damaged: its {part} is not valid. Export it again.")


def _channel(path: Path, fields: dict[str, bytes], first_byte: int) -> Channel:
    per_record = _integer(path, fields["samples per record"], "number of samples per record")
    if per_record <= 0:
        raise damaged(path, "number of samples per record")
    low, high, digital_low, digital_high = (
        _number(path, fields[name], name) if _text(fields[name]) else 0.0
        for name in ("physical minimum", "physical maximum", "digital minimum", "digital maximum")
    )
    gain = (high - low) / (digital_high - digital_low) if digital_high != digital_low else math.nan
    # Japanese recorders write the micro sign in Shift JIS.
    unit = _text(fields["unit"].replace(b"\x83\xca", b"u"))
    return Channel(_text(fields["label"]), unit, gain, low - gain * digital_low, per_record, first_byte)


def _text(field: bytes) -> str:
    return decode(field).replace("\0", " ").strip()


def decode(field: bytes) -> str:
    """The standard asks for ASCII in headers and UTF-8 in annotations; recorders also write Latin-1."""
    try:
        return field.decode("utf-8")
    except UnicodeDecodeError:
        return field.decode("latin-1")


def _number(path: Path, field: bytes, name: str) -> float:
    try:
        value = float(_text(field).replace(",", "."))
    except ValueError:
        raise damaged(path, name) from None
    if not abs(value) < 1e30:
        raise damaged(path, name)
    return value


def _integer(path: Path, field: bytes, name: str) -> int:
    value = _number(path, field, name)
    if not value.is_integer():
        raise damaged(path, name)
    return int(value)
