"""Vendor formats, read through MNE. Each reader adds the checks of unit and length that MNE lacks."""

import io
import re
import struct
from collections.abc import Mapping
from contextlib import redirect_stdout
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from datamodules.errors import DataError, raise_if_internal
from datamodules.readers.companions import samples_beside
from datamodules.readers.hints import microvolts_per, require
from datamodules.readers.labels import is_electrode
from datamodules.readers.limits import MAX_HEADER_BYTES, check_claims, truncated
from datamodules.readers.marks import cut_at, sample_at
from datamodules.readers.mne_raw import MNE_LOCK, UnitScale, signal_from_raw
from datamodules.readers.signal import Signal
from datamodules.readers.text import read_bytes
from datamodules.records import ReadHints

_GDF_UNITS = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV"}
_NEUROSCAN_HEADER_BYTES, _NEUROSCAN_CHANNEL_BYTES = 900, 75
_GDF_NEW_SEGMENT = str(0x7FFE)


def open_gdf(path: Path, hints: ReadHints) -> Signal:
    """Open a GDF file. MNE assumes volts for a unit that it does not know, and in GDF 1 it knows only `uV`."""
    with path.open("rb") as file:
        fixed = file.read(256)
        is_first_version = float(fixed[4:8]) < 1.9
        count = int.from_bytes(fixed[252 : 256 if is_first_version else 254], "little")
        check_claims(path, count)
        file.seek(256 + 96 * count)
        texts = [file.read(8 if is_first_version else 6).strip(b" \0").decode("latin-1") for _ in range(count)]
        codes = (0,) * count if is_first_version else struct.unpack(f"<{count}H", file.read(2 * count))
    raw = read_raw("gdf", path, stim_channel=None)
    scales = {}
    for row, (text, code) in enumerate(zip(texts, codes, strict=True)):
        unit_uv = microvolts_per(_GDF_UNITS.get(code, text)) or microvolts_per(hints.unit)
        was_scaled = text.startswith("uV") if is_first_version else code in (4274, 4275)
        if unit_uv:
            scales[row] = UnitScale(unit_uv, gain=1e6 if was_scaled else unit_uv)
    require(path, "Its header gives no voltage unit.", unit=scales or None)
    signal = _whole(path, raw, scales)
    pauses = [event.start_seconds for event in signal.annotations if event.label == _GDF_NEW_SEGMENT]
    signal = cut_at(signal, (sample_at(signal, seconds) for seconds in pauses))
    return replace(signal, is_eeg=tuple(flag and row in scales for row, flag in enumerate(signal.is_eeg)))


def open_cnt(path: Path, hints: ReadHints) -> Signal:
    """Open a Neuroscan or ANT Neuro .cnt file. Neuroscan's sample size has to be inferred from the file's length."""
    with path.open("rb") as file:
        header = file.read(_NEUROSCAN_HEADER_BYTES)
    if header.startswith((b"RIFF", b"RF64")):
        return _whole(path, read_raw("ant", path, needs="antio"))
    (channels,), (samples,) = struct.unpack_from("<H", header, 370), struct.unpack_from("<I", header, 864)
    (events_at,) = struct.unpack_from("<I", header, 886)
    check_claims(path, channels)
    if events_at > path.stat().st_size:
        raise truncated(path, path.stat().st_size, events_at)
    sample_bytes = events_at - _NEUROSCAN_HEADER_BYTES - _NEUROSCAN_CHANNEL_BYTES * channels
    bits = next((bits for bits in (16, 32) if sample_bytes == samples * channels * bits // 8), None)
    if bits is None:
        raise DataError(
            f"{path} does not show whether its samples have 16 or 32 bits: its length fits neither. "
            "Open it with mne.io.read_raw_cnt and the right data_format, and save it as FIF."
        )
    return _in_microvolts(path, read_raw("cnt", path, data_format=f"int{bits}"))


def open_nihon_kohden(path: Path, hints: ReadHints) -> Signal:
    raw = read_raw("nihon", path)
    # MNE treats every name that contains a Z as a spare input, including FZ, CZ and PZ.
    electrodes = [name for name in raw.ch_names if is_electrode(name)]
    raw.set_channel_types(dict.fromkeys(electrodes, "eeg"), on_unit_change="ignore", verbose="critical")
    signal = _in_microvolts(path, raw)
    if not path.with_suffix(".21E").is_file():
        return signal.with_problems("its .21E file is missing, so the vendor's default channel names were used")
    return signal


def nihon_kohden_files(path: Path) -> list[Path]:
    return _with_companions(path, ".21E", ".PNT", ".LOG")


def open_persyst(path: Path, hints: ReadHints) -> Signal:
    _, data = persyst_files(path)
    fields = _persyst_fields(path)
    if data.name != Path(fields["file"]).name:
        raise DataError(
            f"{path} names a file of samples other than {data.name}. Correct the line that starts with File=."
        )
    frame = int(fields["waveformcount"]) * (4 if fields["datatype"] == "7" else 2)
    size = data.stat().st_size
    if size % frame:
        raise truncated(data, size, size + frame - size % frame)
    return _in_microvolts(path, read_raw("persyst", path))


def persyst_files(path: Path) -> list[Path]:
    return [path, samples_beside(path, _persyst_fields(path)["file"], ".dat")]


def _persyst_fields(path: Path) -> dict[str, str]:
    text = read_bytes(path, MAX_HEADER_BYTES).decode("utf-8", "replace")
    pairs = re.findall(r"^(file|waveformcount|datatype)=(.*)$", text, re.MULTILINE | re.IGNORECASE)
    return {key.lower(): value.strip() for key, value in pairs}


def open_egi(path: Path, hints: ReadHints) -> Signal:
    """Open an EGI simple binary file. If it holds integers, MNE mistakes their range in microvolts for volts."""
    with path.open("rb") as file:
        bits, range_uv = struct.unpack_from(">hh", file.read(30), 26)
    raw = read_raw("egi", path)
    step_uv = range_uv / 2**bits if bits and range_uv else 1.0
    eeg = [row for row, kind in enumerate(raw.get_channel_types()) if kind == "eeg"]
    return _whole(path, raw, {row: UnitScale(1.0, gain=step_uv / raw.info["chs"][row]["cal"]) for row in eeg})


def is_egi(path: Path) -> bool:
    """Whether a .raw file is EGI's, since other programs use that extension too.

    EGI's start with a version of 2 to 7.
    """
    with path.open("rb") as file:
        return 2 <= int.from_bytes(file.read(4)) <= 7


def open_mff(path: Path, hints: ReadHints) -> Signal:
    return _in_microvolts(path, read_raw("egi", path, needs="mffpy"))


def mff_files(path: Path) -> list[Path]:
    return sorted(file for file in path.iterdir() if file.suffix in (".bin", ".xml"))


def open_curry(path: Path, hints: ReadHints) -> Signal:
    return _in_microvolts(path, read_raw("curry", path, needs="curryreader"))


def curry_files(path: Path) -> list[Path]:
    return _with_companions(path, ".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo", ".dat", ".rs3", ".cef")


def open_nicolet(path: Path, hints: ReadHints) -> Signal:
    raw = read_raw("nicolet", path, ch_type="eeg")
    size, needed = path.stat().st_size, 2 * len(raw.ch_names) * raw.n_times
    if size < needed:
        raise truncated(path, size, needed)
    if size > needed:
        raise DataError(
            f"{path} has {size:,} bytes, and its header requires {needed:,}, so its samples may not have the 16 bits "
            "that can be read. Export it as EDF."
        )
    return _in_microvolts(path, raw)


def nicolet_files(path: Path) -> list[Path]:
    return _with_companions(path, ".head")


def open_eximia(path: Path, hints: ReadHints) -> Signal:
    return _in_microvolts(path, read_raw("eximia", path))


def open_nedf(path: Path, hints: ReadHints) -> Signal:
    return _whole(path, read_raw("nedf", path))


def _with_companions(path: Path, *suffixes: str) -> list[Path]:
    return [path, *(path.with_suffix(suffix) for suffix in suffixes if path.with_suffix(suffix).is_file())]


def read_raw(reader: str, path: Path, *, needs: str | None = None, **options: Any) -> Any:
    import mne

    if needs and find_spec(needs) is None:
        raise DataError(f"{path} is read by MNE with the package {needs}. Install it: pip install {needs}.")
    # Some of these readers print a date of birth that they cannot parse.
    with MNE_LOCK, redirect_stdout(io.StringIO()):
        return getattr(mne.io, f"read_raw_{reader}")(path, verbose="critical", **options)


def _in_microvolts(path: Path, raw: Any) -> Signal:
    """Wrap a Raw from a format whose native unit is the microvolt, so that `data.unit` is compared with that."""
    signal = _whole(path, raw)
    return replace(signal, unit_uv=tuple(unit and 1.0 for unit in signal.unit_uv))


def _whole(path: Path, raw: Any, scales: Mapping[int, UnitScale] | None = None) -> Signal:
    """Wrap a Raw and check for truncation, which MNE notices only when it reads past the end of the file."""
    signal = signal_from_raw(path, raw, scales=scales)
    try:
        signal.read([0], signal.samples - 1, signal.samples)
    except Exception as error:
        raise_if_internal(path, error)
        raise DataError(f"{path} is truncated: it ends before its last sample. Copy or export it again.") from None
    return signal
