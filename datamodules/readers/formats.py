"""Which reader opens which file, and the promise that a bad file raises DataError and nothing else."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from datamodules.errors import DataError
from datamodules.readers.brainvision import brainvision_files, open_brainvision
from datamodules.readers.channel_folder import channel_files, open_channel_folder
from datamodules.readers.delimited import open_delimited
from datamodules.readers.edf import open_edf
from datamodules.readers.eeglab import eeglab_files, open_eeglab
from datamodules.readers.fif import fif_files, open_fif
from datamodules.readers.signal import Samples, Signal
from datamodules.readers.variables import open_matlab, open_npy, open_npz
from datamodules.records import ReadHints


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    open: Callable[[Path, ReadHints], Signal]
    files: Callable[[Path], list[Path]] = lambda path: [path]
    magic: tuple[bytes, ...] = ()
    """How its files begin, to tell the user what a mislabelled file really is."""


FORMATS = (
    Format("EDF or BDF", (".edf", ".bdf"), open_edf, magic=(b"0       ", b"\xffBIOSEMI")),
    Format("BrainVision", (".vhdr",), open_brainvision, brainvision_files, (b"Brain Vision", b"BrainVision")),
    Format("MATLAB", (".mat",), open_matlab, magic=(b"MATLAB ",)),
    Format("EEGLAB", (".set",), open_eeglab, eeglab_files, (b"MATLAB ",)),
    Format("FIF", (".fif", ".fif.gz"), open_fif, fif_files, (b"\0\0\0\x64\0\0\0\x1f",)),
    Format("NumPy", (".npy",), open_npy, magic=(b"\x93NUMPY",)),
    Format("zipped NumPy", (".npz",), open_npz),
    Format("delimited text", (".csv", ".tsv", ".txt"), open_delimited),
)
SUFFIXES = tuple(suffix for kind in FORMATS for suffix in kind.suffixes)

_FOLDER = Format("one text file per channel", (), open_channel_folder, channel_files)
_COMPANIONS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".dat": ".vhdr", ".fdt": ".set"}
_NO_HINTS = ReadHints()


def open_signal(path: Path, hints: ReadHints = _NO_HINTS) -> Signal:
    """Opens a recording. Formats that allow it read their samples only when asked."""
    path = Path(path)
    kind = _format_of(path)
    with _refusing(path, kind):
        if path.is_file() and path.stat().st_size == 0:
            raise DataError(f"{path} is empty. Copy or export it again.")
        try:
            signal = kind.open(path, hints)
        except Exception:
            _refuse_if_mislabelled(path, kind)
            raise
    return replace(signal, read=partial(_read, path, kind, signal.read))


def files_of(path: Path) -> list[Path]:
    """Every file whose bytes make up the recording, the main one first."""
    path = Path(path)
    kind = _format_of(path)
    with _refusing(path, kind):
        return kind.files(path)


def _format_of(path: Path) -> Format:
    with _refusing(path, _FOLDER):
        if path.is_dir():
            return _FOLDER
        if path.is_symlink() and not path.exists():
            raise DataError(f"{path} is a link to a file that is not there. Download it (with DataLad: datalad get).")
        if not path.is_file():
            raise DataError(f"{path} does not exist, or is not a file. Check the path.")
    for kind in FORMATS:
        if path.name.lower().endswith(kind.suffixes):
            return kind
    if (main := _COMPANIONS.get(path.suffix.lower())) and path.with_suffix(main).exists():
        raise DataError(f"{path} is only a part of a recording. Name {path.with_suffix(main).name} instead.")
    raise DataError(f"{path} is not in a known format. Export it as one of {', '.join(SUFFIXES)}.")


def _refuse_if_mislabelled(path: Path, kind: Format) -> None:
    if kind is _FOLDER:
        return
    with path.open("rb") as file:
        head = file.read(256)
    if head.startswith(b"version https://git-lfs") or b"/annex/objects/" in head:
        raise DataError(f"{path} is a Git placeholder. Download its content (git lfs pull, or datalad get).") from None
    if head.lstrip().lower().startswith((b"<!doctype html", b"<html")):
        raise DataError(f"{path} is a web page, probably from a failed download. Download it again.") from None
    if head.startswith(kind.magic) or (head.startswith(b"0 ") and b"\n" in head):
        return
    for other in FORMATS:
        if head.startswith(other.magic):
            raise DataError(
                f"{path} is named as {kind.name}, but holds {other.name}. Change its ending to {other.suffixes[0]}."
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
    """Other libraries' errors and warnings may quote a header, with its names and dates, so none is passed on."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except DataError as error:
        raise error from None
    except MemoryError:
        raise DataError(f"{path} does not fit in memory. Split it, or save it as EDF.") from None
    except Exception as error:
        if isinstance(error, PermissionError | FileNotFoundError) and error.strerror:
            raise DataError(f"{path} cannot be read: {error.strerror}. Check the path and its permissions.") from None
        raise DataError(
            f"{path} cannot be read as {kind.name} ({type(error).__name__}): it is truncated, damaged or in another "
            "format. Copy or export it again."
        ) from None
