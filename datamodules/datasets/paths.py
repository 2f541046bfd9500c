"""The recordings below a folder, and what a pattern such as `{label}/{subject}_*.edf` reads from their paths."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from datamodules.datasets.sniffing import is_channel_folder, may_be_recording
from datamodules.errors import DataError
from datamodules.readers import edf
from datamodules.readers.edf_header import holds_only_annotations
from datamodules.readers.formats import has_known_format
from datamodules.readers.variables import LABELS_BESIDE

FIELDS = ("subject", "label", "site")
WILDCARDS = {"**/": "(?:[^/]+/)*", "*": "[^/]*", "?": "[^/]"}
# Each wildcard multiplies the regular expression's backtracking on a name that does not match.
MAX_WILDCARDS_IN_A_NAME = 6
_SIDECARS = (LABELS_BESIDE, *(f"_{kind}.tsv" for kind in ("electrodes", "channels", "events", "scans", "sessions")))
_TOKEN = re.compile(r"\{[^{}]*\}|\*\*/|\*+| +|.")


@dataclass(frozen=True)
class Match:
    path: Path
    subject: str = ""
    label: str | None = None
    site: str | None = None


def match_pattern(root: Path, pattern: str, *, needs_subject: bool = True) -> list[Match]:
    """The recording files, and folders of channel files, that fit the pattern, in order of path."""
    expression = compile_pattern(pattern, needs_subject=needs_subject)
    matches: list[Match] = []
    folders: set[Path] = set()
    for file in recording_files(root):
        relative = file.relative_to(root)
        if file.parent in folders:
            continue
        may_be_channel = file.suffix.lower() == ".txt" and file.parent != root
        if may_be_channel and (found := expression.fullmatch(relative.parent.as_posix())):
            folders.add(file.parent)
            matches.append(Match(file.parent, **found.groupdict()))
        elif found := expression.fullmatch(relative.as_posix()):
            matches.append(Match(file, **found.groupdict()))
    return matches


def find_recordings(root: Path) -> tuple[list[Path], list[Path]]:
    """Return the recordings (files, and folders of channel files), and the text files that hold no signal."""
    files = list(recording_files(root))
    of_channels = {folder for folder in {file.parent for file in files} if is_channel_folder(folder)}
    whole = {file: may_be_recording(file) for file in files if file.parent not in of_channels}
    return sorted([*of_channels, *filter(whole.get, whole)]), sorted(file for file in whole if not whole[file])


def recording_files(root: Path) -> Iterator[Path]:
    """Yield every file in a readable format, except sidecars and annotation files."""
    for file in files_below(root):
        if has_known_format(file) and not file.name.lower().endswith(_SIDECARS) and not is_annotations_file(file):
            yield file


def is_annotations_file(file: Path) -> bool:
    return file.name.lower().endswith(edf.SUFFIXES) and holds_only_annotations(file)


def files_below(root: Path) -> Iterator[Path]:
    """Yield the files below `root`, except hidden ones such as macOS's `._x.edf`. An EGI .mff folder is one file."""
    for name, children, files in os.walk(root, followlinks=True):
        folder = Path(name)
        above = folder.resolve()
        whole = [child for child in children if child.lower().endswith(".mff")]
        # Skip links to a parent folder, which would loop forever.
        children[:] = sorted(
            child
            for child in set(children) - set(whole)
            if not child.startswith((".", "__MACOSX")) and not above.is_relative_to((folder / child).resolve())
        )
        yield from (folder / file for file in sorted([*files, *whole]) if not file.startswith((".", "~$")))


def compile_pattern(pattern: str, *, needs_subject: bool = True) -> re.Pattern[str]:
    text = pattern.strip().replace("\\", "/").removeprefix("./").rstrip("/")
    if text.startswith("/") or ".." in text.split("/"):
        raise DataError(f"data.pattern: {pattern!r} leads out of data.path. Write it relative to that folder.")
    if any(len(re.findall(r"\*+|\{", name)) > MAX_WILDCARDS_IN_A_NAME for name in text.split("/")):
        raise DataError(f"data.pattern: use at most {MAX_WILDCARDS_IN_A_NAME} fields and stars in one name.")
    named: set[str] = set()
    expression = _expression(text, named)
    if needs_subject and "subject" not in named:
        raise DataError(
            f"data.pattern: {pattern!r} has no {{subject}}. Put it where the path contains the subject's id."
        )
    return re.compile(expression, re.IGNORECASE)


def _expression(text: str, named: set[str]) -> str:
    parts = []
    for token in _TOKEN.findall(text):
        if token.startswith("{?"):
            parts.append(f"(?:{_expression(token[2:-1], named)})?")
        elif token.startswith("{"):
            parts.append(_field(token, named))
        elif token.isspace():
            parts.append(" ++")
        else:
            parts.append(WILDCARDS.get("*" if token.endswith("*") else token, re.escape(token)))
    return "".join(parts)


def _field(token: str, named: set[str]) -> str:
    field = token[1:-1]
    if field not in FIELDS:
        raise DataError(
            f"data.pattern: {token} is not a field. Use {{subject}}, {{label}}, {{site}}, * or an optional {{?part}}."
        )
    if field in named:
        return f"(?P={field})"
    named.add(field)
    # Match as little as possible, so that `{subject}_*` reads s1_day_1 and s1_night_1 as one subject.
    return f"(?P<{field}>[^/]+?)"
