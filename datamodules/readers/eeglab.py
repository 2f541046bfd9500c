"""EEGLAB: a MATLAB file (.set), with its samples inside it or in an .fdt beside it."""

from pathlib import Path
from typing import Any

from datamodules.errors import DataError
from datamodules.readers.hints import require
from datamodules.readers.limits import check_claims, truncated
from datamodules.readers.mne_raw import signal_from_raw
from datamodules.readers.signal import Signal
from datamodules.readers.variables import matlab_sizes
from datamodules.records import ReadHints


def open_eeglab(path: Path, hints: ReadHints) -> Signal:
    import mne

    header = _header(path)
    channels, samples = int(header["nbchan"]), int(header["pnts"])
    check_claims(path, channels, float(header["srate"]), samples)
    if int(header.get("trials", 1)) != 1:
        raise DataError(f"{path} holds epochs, not a continuous recording. Save the dataset from before epoching.")
    for data in _companions(path, header):
        if (size := data.stat().st_size) < 4 * channels * samples:
            raise truncated(data, size, 4 * channels * samples)
    names = _labels(header) or hints.channel_names
    require(path, f"It has {channels} channels.", channel_names=names)
    if names and len(names) != channels:
        raise DataError(f"{path} has {channels} channels and {len(names)} names. Correct data.channel_names.")
    raw = mne.io.read_raw_eeglab(path, verbose="critical")
    return signal_from_raw(path, raw, lambda label: label.lower() == "boundary", names)


def eeglab_files(path: Path) -> list[Path]:
    return [path, *_companions(path, _header(path))]


def _header(path: Path) -> dict[str, Any]:
    from pymatreader import read_mat

    wanted = ["EEG", "nbchan", "pnts", "srate", "trials", "chanlocs"]
    # A short `data` is the name of the .fdt; a long one is the samples, which can wait.
    if matlab_sizes(path).get("data", 0) <= 4096:
        wanted.append("data")
    header = read_mat(path, variable_names=wanted)
    header = header.get("EEG", header)
    if not {"nbchan", "pnts", "srate"} <= header.keys():
        raise DataError(f"{path} is not a whole EEGLAB dataset. Save it again, or end its name in .mat.")
    return dict(header)


def _labels(header: dict[str, Any]) -> tuple[str, ...]:
    places = header.get("chanlocs")
    labels = places.get("labels", ()) if isinstance(places, dict) else ()
    labels = [labels] if isinstance(labels, str) else list(labels)
    return tuple(map(str, labels)) if all(isinstance(label, str) for label in labels) else ()


def _companions(path: Path, header: dict[str, Any]) -> list[Path]:
    stated = header.get("data")
    if not isinstance(stated, str) or stated == path.name:
        return []
    # The same order as MNE, which does the reading.
    for option in (path.parent / stated, path.with_suffix(".fdt")):
        if option.is_file():
            return [option]
    raise DataError(f"{path} lacks its file of samples. Put {path.with_suffix('.fdt').name} beside it.")
