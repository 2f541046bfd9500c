"""MATLAB and NumPy files: named variables, one of which is the signal."""

import math
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
from numpy.typing import NDArray

from datamodules.errors import DataError
from datamodules.readers.arrays import hinted_signal, label_text
from datamodules.readers.hints import MissingHint, unit_named
from datamodules.readers.limits import MAX_VALUES_IN_MEMORY, check_fits_memory, truncated
from datamodules.readers.packed import check_unpacked, check_zip
from datamodules.readers.signal import Signal
from datamodules.records import ReadHints

_RATES = {"sfreq", "fs", "srate", "fsample", "samplerate", "samplingrate", "samplingfrequency"}
_NAMES = {"channels", "channelnames", "chnames", "channames", "channellabels", "chanlabels", "labels", "label"}
_UNITS = {"unit", "units"}
_TIMES = {"t", "time", "times", "timestamps"}
_EPOCH_LABELS = ("y", "labels", "label", "classes", "class", "targets", "target")
LABELS_BESIDE = "_labels.npy"
_COMPRESSED = 15
_MAX_NPY_HEADER_BYTES = 2**16
_NPY_FIELDS = {
    "descr": r"(?:'([|<>=]?[a-zA-Z]\d*(?:\[\w+\])?)'|\[)",
    "fortran_order": "(True|False)",
    "shape": r"\(([\dL, ]*)\)",
}


def open_npy(path: Path, hints: ReadHints) -> Signal:
    _, *beside = npy_files(path)
    labels = [label_text(label) for file in beside for label in _mapped(file).ravel()]
    return hinted_signal(path, _mapped(path), hints, labels)


def npy_files(path: Path) -> list[Path]:
    """Return the recording's files. The labels of the epochs in `s1.npy` may be in `s1_labels.npy`."""
    labels = path.with_name(path.stem + LABELS_BESIDE)
    return [path, labels] if labels.is_file() else [path]


def open_npz(path: Path, hints: ReadHints) -> Signal:
    with zipfile.ZipFile(path) as archive:
        check_zip(path, archive, 8 * MAX_VALUES_IN_MEMORY)
        variables, values = {}, 0
        for name in archive.namelist():
            with archive.open(name) as file:
                shape, dtype, order = _npy_header(path, file)
                values += math.prod(shape) * math.ceil(dtype.itemsize / 8)
                check_fits_memory(path, values)
                data = file.read(math.prod(shape) * dtype.itemsize)
            if dtype.itemsize:
                variables[name.removesuffix(".npy")] = np.frombuffer(data, dtype).reshape(shape, order=order)
    return _signal_among(path, variables, hints)


def open_matlab(path: Path, hints: ReadHints) -> Signal:
    from pymatreader import read_mat

    matlab_sizes(path)
    return _signal_among(path, dict(_flattened(read_mat(path))), hints)


def matlab_sizes(path: Path) -> dict[str, int]:
    """Return each variable's declared size. A truncated or oversized file is refused without being loaded."""
    from scipy.io.matlab import matfile_version, whosmat

    version = matfile_version(path)[0]
    if version == 2:
        import h5py

        sizes: dict[str, int] = {}
        with h5py.File(path, "r") as file:
            file.visititems(lambda name, item: sizes.update({name: getattr(item, "size", 0) or 0}))
    else:
        if version == 1:
            _check_elements(path)
        sizes = {name: math.prod(shape) for name, shape, _ in whosmat(path)}
    check_fits_memory(path, sum(sizes.values()))
    check_unpacked(path, sum(sizes.values()))
    return sizes


def _check_elements(path: Path) -> None:
    size, position, unpacked = path.stat().st_size, 128, 0
    with path.open("rb") as file:
        order = "<" if file.read(128).endswith(b"IM") else ">"
        while position + 8 <= size:
            file.seek(position)
            kind, length = struct.unpack(f"{order}II", file.read(8))
            if kind == 0:
                raise DataError(f"{path} is damaged, or is not a MATLAB file. Copy or save it again.")
            if kind == _COMPRESSED:
                # A compressed element starts with its unpacked type and length, which includes nested structs and
                # cells.
                tag = zlib.decompressobj().decompress(file.read(min(length, 4096)), 8)
                unpacked += int.from_bytes(tag[4:], "little" if order == "<" else "big")
            position += 8 + length
    if position > size:
        raise truncated(path, size, position)
    check_unpacked(path, unpacked)


def _mapped(path: Path) -> NDArray[Any]:
    with path.open("rb") as file:
        shape, dtype, order = _npy_header(path, file)
        offset = file.tell()
    if not dtype.itemsize:
        raise DataError(f"{path} holds records with named fields, which is not one recording. Save a plain array.")
    if (size := path.stat().st_size) < (needed := offset + math.prod(shape) * dtype.itemsize):
        raise truncated(path, size, needed)
    return np.memmap(path, dtype, "r", offset, shape, order) if needed > offset else np.empty(shape, dtype)


def _npy_header(path: Path, file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any], Literal["C", "F"]]:
    """The shape, the type and the order. Records with named fields get a type of no size.

    NumPy parses the header with `ast.literal_eval`. In CPython 3.11 and 3.12 before the fix of python/cpython#106905,
    that raises SystemError at random while another thread parses any Python. So `np.load` is not used here.
    """
    major, _ = np.lib.format.read_magic(file)
    length = int.from_bytes(file.read(2 if major == 1 else 4), "little")
    header = file.read(min(length, _MAX_NPY_HEADER_BYTES)).decode("latin-1").replace('"', "'")
    found = [re.search(rf"'{key}'\s*:\s*{value}", header) for key, value in _NPY_FIELDS.items()]
    if len(header) < length or not all(found):
        raise DataError(f"{path} is truncated or damaged: its header is not valid. Copy or save it again.")
    kind, is_fortran, shape = (field[1] for field in found if field)
    if re.search(r"'[|<>=]?O\d*'", header):
        raise DataError(f"{path} holds pickled objects, which can run code when loaded. Save plain arrays instead.")
    return tuple(map(int, re.findall(r"\d+", shape))), np.dtype(kind or "V0"), "F" if is_fortran == "True" else "C"


def _flattened(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            yield prefix + name, value


def _signal_among(path: Path, variables: Mapping[str, Any], hints: ReadHints) -> Signal:
    arrays = {
        name: value
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "iufc" and value.size > 1
    }
    if not arrays:
        raise DataError(f"{path} holds no array of numbers. Save the signal as one matrix.")
    listing = ", ".join(f"{name} ({' x '.join(map(str, value.shape))})" for name, value in list(arrays.items())[:12])
    candidates = [name for name in arrays if _plain(name) not in (*_TIMES, *_EPOCH_LABELS)] or list(arrays)
    if hints.variable is not None and hints.variable not in arrays:
        raise DataError(
            f"{path} has no array named {hints.variable!r}. It has {listing}. Correct data.variable (--variable)."
        )
    if hints.variable is None and len(candidates) > 1:
        largest = max(candidates, key=lambda name: arrays[name].size)
        missing = ["variable"]
        try:
            hinted_signal(path, arrays[largest], _stated(variables, largest, hints))
        except DataError as error:
            missing += error.missing if isinstance(error, MissingHint) else ()
        raise MissingHint(path, missing, f"It has {listing}.")
    chosen = hints.variable or candidates[0]
    labels = _epoch_labels(variables, arrays[chosen].shape)
    return hinted_signal(path, arrays[chosen], _stated(variables, chosen, hints), labels)


def _epoch_labels(variables: Mapping[str, Any], shape: tuple[int, ...]) -> list[str]:
    """A variable such as `y`, with an entry for each epoch. `labels` may name the channels instead."""
    for name, value in variables.items():
        if len(shape) == 3 and _plain(name) in _EPOCH_LABELS:
            labels = [label_text(label) for label in np.ravel(value)]
            if len(labels) in shape and not _are_channels(labels):
                return labels
    return []


def _are_channels(labels: Sequence[str]) -> bool:
    return len(set(labels)) == len(labels) > 1 and not any(label.isdigit() for label in labels)


def _stated(variables: Mapping[str, Any], chosen: str, hints: ReadHints) -> ReadHints:
    """Return the hints, overridden by any rate, channel names and unit that are saved with the signal."""
    stated: dict[str, object] = {}
    shape = variables[chosen].squeeze().shape
    parents = ("", chosen.rpartition(".")[0])
    # Variables in the signal's own struct come last, so they override those at the top level.
    for name in sorted(variables, key=lambda name: name.count(".")):
        if name.rpartition(".")[0] not in parents or _plain(name) not in _RATES | _NAMES | _UNITS:
            continue
        key, value = _plain(name), variables[name]
        items = value if isinstance(value, list) else np.ravel(value).tolist()
        items = [item.decode("latin-1") if isinstance(item, bytes) else item for item in items]
        is_text = all(isinstance(item, str) for item in items)
        if key in _RATES and len(items) == 1 and isinstance(items[0], int | float):
            stated["sfreq"] = float(items[0])
        elif key in _UNITS and is_text and len(set(items)) == 1 and (unit := unit_named(items[0])):
            stated["unit"] = unit
        elif key in _NAMES and is_text and len(items) in (shape if len(shape) > 1 else (1,)):
            if key.startswith("label") and not _are_channels(items):
                continue  # A diagnosis, or a class for each sample.
            stated["channel_names"] = tuple(item.strip() for item in items)
            if len(shape) == len(set(shape)) == 2:
                stated["orientation"] = None
    return hints.model_copy(update=stated)


def _plain(name: str) -> str:
    return name.rpartition(".")[2].lower().replace("_", "")
