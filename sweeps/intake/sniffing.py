"""Tell from its first lines whether a text file is a manifest, a signal or something that lies beside them."""

import re
from pathlib import Path

from datamodules.readers.labels import is_electrode
from datamodules.readers.tables import HEADER_WITHIN_ROWS

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_HEAD_BYTES = 32 * 1024
# A table with one of these is meant as a manifest, and the manifest's reader then says what to rename.
_PATH_COLUMNS = {"file", "filename", "file name", "file_name", "filepath", "file path", "file_path"}
_COMPANIONS = ("readme", "license", "licence", "notes", "changes", "participants")
_NUMBER = re.compile(r"[-+]?\.?\d[\d.:eE+\-T]*|nan", re.IGNORECASE)
# P1, C2 and 01 are electrodes, but more often they are patients and controls.
_ALSO_A_PERSON = re.compile(r"[acmnpt]?\d+", re.IGNORECASE)


def is_manifest(path: Path) -> bool:
    if path.suffix.lower() in (".xlsx", ".xls"):
        return True
    if path.suffix.lower() not in TEXT_SUFFIXES:
        return False
    return any(
        "onset" not in cells and ("path" in cells or ("subject" in cells and _PATH_COLUMNS & cells))
        for cells in _headers(path)
    )


def may_be_recording(path: Path) -> bool:
    """False for notes and tables. An empty or unreadable file may be one, so that it is reported."""
    if path.suffix.lower() not in TEXT_SUFFIXES:
        return True
    if path.name.lower().startswith(_COMPANIONS) or is_manifest(path):
        return False
    if any("onset" in cells for cells in _headers(path)):
        return False
    words = _words([line for line in _head(path) if not line.startswith(("#", "%"))])
    return 3 * sum(_NUMBER.fullmatch(word) is not None for word in words) >= 2 * len(words)


def is_channel_folder(folder: Path) -> bool:
    """Whether the folder is one recording, with a text file for each channel."""
    children = sorted(child for child in folder.iterdir() if not child.name.lower().startswith((".", *_COMPANIONS)))
    files = [child for child in children if child.suffix.lower() in TEXT_SUFFIXES]
    named = [file for file in files if _names_a_channel(file.stem)]
    if 2 * len(named) <= len(children) or all(_ALSO_A_PERSON.fullmatch(file.stem) for file in named):
        return False
    # With decimal commas, one number splits into two words.
    return all(len(_words([line])) <= 2 for line in _head(named[0])[HEADER_WITHIN_ROWS:-1])


def _names_a_channel(stem: str) -> bool:
    numbered = re.fullmatch(r"(ch|chan|channel|eeg|exg)[ _-]?\d+", stem, re.IGNORECASE)
    return numbered is not None or is_electrode(stem)


def _headers(path: Path) -> list[set[str]]:
    lines = _head(path)[:HEADER_WITHIN_ROWS]
    return [{cell.strip(" \"'\xa0\xc2").lower() for cell in re.split(r"[,;\t|]", line)} for line in lines]


def _words(lines: list[str]) -> list[str]:
    return re.findall(r"[^\s,;|\"]+", " ".join(lines))


def _head(path: Path) -> list[str]:
    """Only ASCII matters here, and without zero bytes and marks it reads the same in every encoding."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError:
        return []
    lines = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").splitlines()
    return [line.decode("latin-1") for line in lines if line.strip()]
