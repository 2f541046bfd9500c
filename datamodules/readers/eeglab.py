"""EEGLAB: a MATLAB file (.set), continuous or in epochs, with its samples inside it or in an .fdt beside it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from datamodules.errors import DataError
from datamodules.readers.arrays import label_text, scaled_signal
from datamodules.readers.companions import mismatch_warnings, samples_beside
from datamodules.readers.hints import require
from datamodules.readers.limits import check_claims, truncated
from datamodules.readers.marks import is_boundary
from datamodules.readers.mne_raw import UnitScale, signal_from_raw
from datamodules.readers.signal import Signal
from datamodules.readers.variables import matlab_sizes
from datamodules.records import ReadHints

_MICROVOLTS = UnitScale(unit_uv=1.0, gain=1e6)


def open_eeglab(path: Path, hints: ReadHints) -> Signal:
    header = _header(path)
    channels, length, epochs = int(header["nbchan"]), int(header["pnts"]), int(header.get("trials", 1))
    sfreq = float(header["srate"])
    check_claims(path, channels, sfreq, length * epochs)
    fdt = _fdt(path, header)
    problems = _check_fdt(path, header["data"], fdt, channels, length * epochs) if fdt else []
    names = _labels(header) or hints.channel_names
    require(path, f"It has {channels} channels.", channel_names=names)
    assert names is not None
    if len(names) != channels:
        raise DataError(f"{path} has {channels} channels and {len(names)} names. Correct data.channel_names.")

    def signal_of(samples: NDArray[Any]) -> Signal:
        # MATLAB's order: the channels of a sample, the samples of an epoch, and then the epochs.
        return scaled_signal(path, samples.reshape((channels, -1), order="F"), names, sfreq, [1.0] * channels)

    beside = signal_of(np.memmap(fdt, "<f4", "r", shape=channels * length * epochs)) if fdt else None
    if epochs > 1:
        fields = _fields(path, ["data", "event", "xmin"])
        signal = beside or signal_of(np.asarray(fields["data"]))
        labels = _epoch_labels(fields, epochs, length, sfreq)
        return signal.in_epochs(length, labels).with_problems(*problems)
    signal = _continuous(path, names)
    # MNE would read the file that the header names, even where the pair has since been renamed.
    return replace(signal, read=(beside or signal).read).with_problems(*problems)


def eeglab_files(path: Path) -> list[Path]:
    fdt = _fdt(path, _header(path))
    return [path, fdt] if fdt else [path]


def _continuous(path: Path, names: Sequence[str]) -> Signal:
    import mne

    raw = mne.io.read_raw_eeglab(path, verbose="critical")
    scales = dict.fromkeys(range(len(names)), _MICROVOLTS)
    return signal_from_raw(path, raw, is_boundary, names, scales)


def _check_fdt(path: Path, stated: str, fdt: Path, channels: int, samples: int) -> list[str]:
    size, needed = fdt.stat().st_size, 4 * channels * samples
    if size < needed:
        raise truncated(fdt, size, needed)
    problems = mismatch_warnings(path, stated, fdt)
    if size > needed:
        problems.append(
            f"its header counts {samples:,} samples, and {fdt.name} is longer: it holds {size // (4 * channels):,}. "
            "Only the counted samples were read. The two files may belong to different datasets: save the dataset "
            "again in EEGLAB."
        )
    return problems


def _epoch_labels(fields: dict[str, Any], epochs: int, length: int, sfreq: float) -> list[str]:
    """For each epoch, the type of the event that lies nearest to its time zero."""
    events = fields.get("event")
    if not isinstance(events, dict) or not {"type", "latency"} <= events.keys():
        return []
    zero = -float(fields.get("xmin", 0.0)) * sfreq
    kinds = events["type"] if isinstance(events["type"], list) else np.atleast_1d(events["type"])
    labels, distances = [""] * epochs, [np.inf] * epochs
    for kind, latency in zip(kinds, np.atleast_1d(events["latency"]), strict=True):
        epoch, sample = divmod(round(float(latency)) - 1, length)
        if 0 <= epoch < epochs and abs(sample - zero) < distances[epoch]:
            labels[epoch], distances[epoch] = label_text(kind), abs(sample - zero)
    return labels


def _header(path: Path) -> dict[str, Any]:
    wanted = ["nbchan", "pnts", "srate", "trials", "chanlocs"]
    # A short `data` is the name of the .fdt file. A long one holds the samples, which are not needed yet.
    if matlab_sizes(path).get("data", 0) <= 4096:
        wanted.append("data")
    header = _fields(path, wanted)
    if not {"nbchan", "pnts", "srate"} <= header.keys():
        raise DataError(f"{path} is not a complete EEGLAB dataset. Save it again, or change its extension to .mat.")
    return header


def _fields(path: Path, wanted: list[str]) -> dict[str, Any]:
    """Read fields that are either at the top level of the file or in a struct named EEG."""
    from pymatreader import read_mat

    fields = read_mat(path, variable_names=["EEG", *wanted])
    return dict(fields.get("EEG", fields))


def _labels(header: dict[str, Any]) -> tuple[str, ...]:
    places = header.get("chanlocs")
    labels = places.get("labels", ()) if isinstance(places, dict) else ()
    labels = [labels] if isinstance(labels, str) else list(labels)
    return tuple(map(str, labels)) if all(isinstance(label, str) for label in labels) else ()


def _fdt(path: Path, header: dict[str, Any]) -> Path | None:
    stated = header.get("data")
    if not isinstance(stated, str) or stated == path.name:
        return None
    if stated.lower().endswith(".dat"):
        raise DataError(f"{path} keeps its samples in EEGLAB's old .dat layout. Load and save it again in EEGLAB.")
    return samples_beside(path, stated, ".fdt")
