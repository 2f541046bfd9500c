"""Decide from its first lines whether a text file is a manifest, a signal, or something else such as notes."""

import re
import zlib
from pathlib import Path

from datamodules.readers import roles
from datamodules.readers.columns import name_and_gain, names_a_channel
from datamodules.readers.delimited import TEXT_SUFFIXES
from datamodules.readers.dialect import DELIMITERS, split_line
from datamodules.readers.labels import is_electrode
from datamodules.readers.packed import open_unpacked
from datamodules.readers.tables import HEADER_WITHIN_ROWS

_HEAD_BYTES = 32 * 1024
# A table with one of these is meant as a manifest, and the manifest's reader then says what to rename.
_PATH_COLUMNS = {"file", "filename", "file name", "file_name", "filepath", "file path", "file_path"}
_COMPANIONS = ("readme", "license", "licence", "notes", "changes", "participants")
_NUMBER = re.compile(r"[-+]?\.?\d[\d.:eE+\-T]*|nan", re.IGNORECASE)
# P1, C2 and 01 could be electrodes, but more often they are ids of patients and controls.
_ALSO_A_PERSON = re.compile(r"[acmnpt]?\d+", re.IGNORECASE)


def is_text_file(path: Path) -> bool:
    return path.name.lower().endswith(TEXT_SUFFIXES)


def is_manifest(path: Path, *, needs_path: bool = False) -> bool:
    """Whether the file is a manifest. Unless `needs_path` is set, its `path` column may have a similar name."""
    if path.suffix.lower() in (".xlsx", ".xls"):
        return True
    if not is_text_file(path) or _has_samples_of_channels(path):
        return False
    for cells in _headers(path):
        is_meant = not needs_path and "subject" in cells and _PATH_COLUMNS & cells
        if "onset" not in cells and ("path" in cells or is_meant):
            return True
    return False


def may_be_recording(path: Path) -> bool:
    """Whether the file could be a recording. Empty and unreadable files count, so that they get reported."""
    if not is_text_file(path):
        return True
    if path.name.lower().startswith(_COMPANIONS) or is_manifest(path):
        return False
    if any("onset" in cells for cells in _headers(path)):
        return False
    if _has_samples_of_channels(path):
        return True
    if _lists_people(path):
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


def _has_samples_of_channels(path: Path) -> bool:
    """Whether its header names electrodes, or a column of them beside one of values."""
    for cells in _rows(path)[:3]:
        is_long = roles.named(cells, roles.CHANNEL) and roles.named(cells, roles.VALUE)
        electrodes = sum(is_electrode(name_and_gain(cell)[0]) for cell in cells)
        if (is_long or electrodes > 2) and not roles.named(cells, ("path",)) and not _lists_people(path):
            return True
    return False


def _lists_people(path: Path) -> bool:
    """Whether the table has one row per id and a column that groups the ids. Such a table may be all numbers."""
    header, *rows = _rows(path) or [[]]
    rows = [cells for cells in rows if len(cells) == len(header)]

    def counts(role: tuple[str, ...]) -> list[int]:
        return [len({cells[header.index(name)] for cells in rows}) for name in roles.named(header, role)]

    has_ids = any(count > len(rows) / 2 for count in counts(roles.SUBJECT))
    has_groups = any(count > 1 for count in counts(roles.LABEL + roles.TRAIT))
    return has_ids and has_groups and sum(map(names_a_channel, header)) < len(header) / 2


def _headers(path: Path) -> list[set[str]]:
    return [set(cells) for cells in _rows(path)]


def _rows(path: Path) -> list[list[str]]:
    """The delimiter is not known yet, so each line is split at any of them."""
    lines = (re.sub(f"[{DELIMITERS}]", ",", line) for line in _head(path)[:HEADER_WITHIN_ROWS])
    return [[cell.strip(" \"'\xc2").lower() for cell in split_line(line, ",")[:300]] for line in lines]


def _words(lines: list[str]) -> list[str]:
    return re.findall(r"[^\s,;|\"]+", " ".join(lines))


def _head(path: Path) -> list[str]:
    """Return the file's first lines. Only ASCII matters, so dropping NULs and byte order marks handles any encoding."""
    try:
        with open_unpacked(path) as file:
            head = file.read(_HEAD_BYTES)
    except (OSError, EOFError, zlib.error):
        return []
    lines = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").splitlines()
    return [line.decode("latin-1") for line in lines if line.strip()]
