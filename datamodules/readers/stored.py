"""eegsweep's own format for a signal: a line of JSON, then float32 microvolts, one channel after another."""

import json
from dataclasses import fields, replace
from pathlib import Path
from typing import IO

import numpy as np
from pydantic_core import to_json

from datamodules.readers.arrays import scaled_signal
from datamodules.readers.signal import Signal
from datamodules.records import Event, ReadHints

SUFFIX = ".signal"


def write_signal(stream: IO[bytes], signal: Signal) -> None:
    header = {field.name: getattr(signal, field.name) for field in fields(signal) if field.name != "read"}
    stream.write(to_json(header) + b"\n")
    for row in range(len(signal.channels)):
        stream.write(signal.read([row], 0, signal.samples).astype("<f4").tobytes())


def open_stored(path: Path, hints: ReadHints | None = None) -> Signal:
    with path.open("rb") as file:
        header = json.loads(file.readline())
        offset = file.tell()
    channels = header["channels"]
    samples = np.asarray(np.memmap(path, "<f4", "r", offset, (len(channels), header["samples"])))
    return replace(
        scaled_signal(path, samples, channels, header["sfreq"], [1.0] * len(channels)),
        is_eeg=tuple(header["is_eeg"]),
        runs=tuple((first, seconds) for first, seconds in header["runs"]),
        annotations=tuple(Event(**event) for event in header["annotations"]),
        native_sfreq=header["native_sfreq"] and tuple(header["native_sfreq"]),
        problems=tuple(header["problems"]),
        unit_uv=tuple(header["unit_uv"]),
        skipped=tuple(header["skipped"]),
    )
