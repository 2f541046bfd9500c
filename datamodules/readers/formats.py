"""Choose the reader for a file, and make sure that a bad file, and only a bad file, raises `DataError`."""

import errno
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from datamodules.errors import DataError, raise_if_internal
from datamodules.readers import edf, stored, vendors
from datamodules.readers.brainvision import brainvision_files, open_brainvision
from datamodules.readers.channel_folder import channel_files, open_channel_folder
from datamodules.readers.delimited import TEXT_SUFFIXES, open_delimited
from datamodules.readers.eeglab import eeglab_files, open_eeglab
from datamodules.readers.fif import fif_files, open_fif
from datamodules.readers.mne_raw import MNE_LOCK
from datamodules.readers.overruling import reconciled
from datamodules.readers.packed import ARCHIVE_SUFFIXES, must_unpack
from datamodules.readers.signal import Samples, Signal
from datamodules.readers.variables import npy_files, open_matlab, open_npy, open_npz
from datamodules.records import ReadHints


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    open: Callable[[Path, ReadHints], Signal]
    files: Callable[[Path], list[Path]] = lambda path: [path]
    magic: tuple[bytes, ...] = ()
    """The first bytes of files in this format, used to tell the user what a mislabelled file really is."""
    claims: Callable[[Path], bool] = lambda path: True
    """Tests whether a file is in this format, for extensions that other formats also use."""
    by_mne: bool = True


def _begins(*magic: bytes) -> Callable[[Path], bool]:
    def begins(path: Path) -> bool:
        with path.open("rb") as file:
            return file.read(16).startswith(magic)

    return begins


def _has_header(suffix: str) -> Callable[[Path], bool]:
    return lambda path: path.with_suffix(suffix).is_file()


_TEXT = Format("delimited text", TEXT_SUFFIXES, open_delimited, by_mne=False)
_FOLDER = Format("one text file per channel", (), open_channel_folder, channel_files, by_mne=False)
_NIHON_KOHDEN = _begins(b"EEG-1", b"EEG-2", b"QI-403A", b"DAE-2100")

FORMATS = (
    Format("EDF or BDF", edf.SUFFIXES, edf.open_edf, magic=(b"0       ", b"\xffBIOSEMI"), by_mne=False),
    Format("BrainVision", (".vhdr",), open_brainvision, brainvision_files, (b"Brain Vision", b"BrainVision")),
    Format("MATLAB", (".mat",), open_matlab, magic=(b"MATLAB ",), by_mne=False),
    Format("EEGLAB", (".set",), open_eeglab, eeglab_files, (b"MATLAB ",)),
    Format("FIF", (".fif", ".fif.gz"), open_fif, fif_files, (b"\0\0\0\x64\0\0\0\x1f",)),
    Format("NumPy", (".npy",), open_npy, npy_files, (b"\x93NUMPY",), by_mne=False),
    Format("zipped NumPy", (".npz",), open_npz, by_mne=False),
    _TEXT,
    Format("GDF", (".gdf",), vendors.open_gdf, magic=(b"GDF ",)),
    Format("Neuroscan or ANT CNT", (".cnt",), vendors.open_cnt),
    Format("Nihon Kohden", (".eeg",), vendors.open_nihon_kohden, vendors.nihon_kohden_files, claims=_NIHON_KOHDEN),
    Format("Persyst", (".lay",), vendors.open_persyst, vendors.persyst_files),
    Format("EGI simple binary", (".raw",), vendors.open_egi, claims=vendors.is_egi),
    Format("EGI MFF", (".mff",), vendors.open_mff, vendors.mff_files),
    Format("Curry", (".cdt", ".dap"), vendors.open_curry, vendors.curry_files),
    Format("Nicolet", (".data",), vendors.open_nicolet, vendors.nicolet_files, claims=_has_header(".head")),
    Format("eXimia", (".nxe",), vendors.open_eximia),
    Format("NEDF", (".nedf",), vendors.open_nedf),
    Format("a stored signal", (stored.SUFFIX,), stored.open_stored, by_mne=False),
)
SUFFIXES = tuple(suffix for kind in FORMATS for suffix in kind.suffixes)

_MAIN_SUFFIXES = {
    ".eeg": (".vhdr",),
    ".vmrk": (".vhdr",),
    ".dat": (".vhdr", ".lay", ".dap"),
    ".fdt": (".set",),
    ".head": (".data",),
}
_NO_HINTS = ReadHints()


def open_signal(path: Path, hints: ReadHints = _NO_HINTS, defaults: ReadHints = _NO_HINTS) -> Signal:
    """Open a recording. If the format allows it, samples are read only on demand.

    `defaults`, such as the hints of a model's training files, fill in what is still unknown. Unlike `hints`, they never
    overrule the file or cause a warning.
    """
    path = Path(path)
    kind = _format_of(path)
    with _refusing(path, kind):
        if path.is_file() and path.stat().st_size == 0:
            raise DataError(f"{path} is empty. Copy or export it again.")
        try:
            signal = kind.open(path, hints.over(defaults.model_copy(update={"rows": None})))
        except Exception as error:
            raise_if_internal(path, error)
            _refuse_if_mislabelled(path, kind)
            raise
    return reconciled(path, replace(signal, read=partial(_read, path, kind, signal.read)), hints)


def files_of(path: Path) -> list[Path]:
    """Every file whose bytes make up the recording, the main one first."""
    path = Path(path)
    kind = _format_of(path)
    with _refusing(path, kind):
        return kind.files(path)


def is_text(path: Path) -> bool:
    """Whether opening the recording means parsing all of it, which is slow."""
    return _format_of(path) in (_TEXT, _FOLDER)


def has_known_format(path: Path) -> bool:
    try:
        return _matching_format(path) is not None
    except OSError:
        return True  # Reading it then says what is wrong.


def main_file(path: Path) -> Path | None:
    """If `path` is a companion file, such as a .vmrk, return the recording's main file."""
    mains = (path.with_suffix(suffix) for suffix in _MAIN_SUFFIXES.get(path.suffix.lower(), ()))
    return next((main for main in mains if main.exists()), None)


def _matching_format(path: Path) -> Format | None:
    name = path.name.lower()
    return next((kind for kind in FORMATS if name.endswith(kind.suffixes) and kind.claims(path)), None)


def _format_of(path: Path) -> Format:
    with _refusing(path, _FOLDER):
        if path.is_dir() and path.suffix.lower() != ".mff":
            return _FOLDER
        if path.is_symlink() and not path.exists():
            raise DataError(f"{path} is a link to a file that is not there. Download it (with DataLad: datalad get).")
        if not (path.is_file() or path.is_dir()):
            raise DataError(f"{path} does not exist, or is not a file. Check the path.")
        if kind := _matching_format(path):
            return kind
    if main := main_file(path):
        raise DataError(f"{path} is only a part of a recording. Name {main.name} instead.")
    if path.name.lower().endswith(ARCHIVE_SUFFIXES):
        raise must_unpack(path)
    raise DataError(
        f"{path} is not in a known format, or lacks its header. Export it as EDF, BrainVision, EEGLAB, FIF, "
        "MATLAB, NumPy or text."
    )


def _refuse_if_mislabelled(path: Path, kind: Format) -> None:
    if path.is_dir():
        return
    with path.open("rb") as file:
        head = file.read(256)
    if head.startswith(b"version https://git-lfs") or b"/annex/objects/" in head:
        raise DataError(f"{path} is a Git placeholder. Download its content (git lfs pull, or datalad get).") from None
    if head.lstrip().lower().startswith((b"<!doctype html", b"<html")):
        raise DataError(f"{path} is a web page, probably from a failed download. Download it again.") from None
    if head.startswith(b"PK\x03\x04") and ".npz" not in kind.suffixes:
        raise must_unpack(path) from None
    if head.startswith(kind.magic) or (head.startswith(b"0 ") and b"\n" in head):
        return
    for other in FORMATS:
        if head.startswith(other.magic):
            raise DataError(
                f"{path} is named as {kind.name}, but holds {other.name}. Change its extension to {other.suffixes[0]}."
            ) from None


def _read(
    path: Path,
    kind: Format,
    read: Callable[[Sequence[int], int, int], Samples],
    picks: Sequence[int],
    start: int,
    stop: int,
) -> Samples:
    with _refusing(path, kind):
        return read(picks, start, stop)


@contextmanager
def _refusing(path: Path, kind: Format) -> Iterator[None]:
    """Turn errors into `DataError`. Libraries' messages are withheld, as they may quote patients' names and dates."""
    try:
        with MNE_LOCK if kind.by_mne else nullcontext(), warnings.catch_warnings(action="ignore"):
            yield
    except DataError as error:
        raise error from None
    except MemoryError:
        raise DataError(f"{path} does not fit in memory. Split it, or save it as EDF.") from None
    except Exception as error:
        raise_if_internal(path, error)
        # A damaged header may cause a seek before the start of the file, which gives EINVAL.
        if isinstance(error, OSError) and error.errno in errno.errorcode.keys() - {errno.EINVAL}:
            raise DataError(
                f"{path} cannot be read: {os.strerror(error.errno or 0)}. Check the path and its permissions."
            ) from None
        raise DataError(
            f"{path} cannot be read as {kind.name} ({type(error).__name__}): it is truncated, damaged or in another "
            "format. Copy or export it again."
        ) from None
