"""Recordings whose paths say whose they are, such as `{label}/{subject}_*.edf`."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from datamodules.base import EEGDataModule
from datamodules.cohort.labels import lookalike_notes
from datamodules.datasets.annotations import with_annotations
from datamodules.errors import DataError
from datamodules.messages import require_folder, some
from datamodules.readers import SUFFIXES
from datamodules.records import Recording
from datamodules.settings import DataSettings

FIELDS = ("subject", "label", "site")
WILDCARDS = {"**/": "(?:[^/]+/)*", "*": "[^/]*", "?": "[^/]"}
# Each one multiplies the ways to split a name that does not match.
MAX_WILDCARDS_IN_A_NAME = 6


@dataclass(frozen=True)
class Match:
    path: Path
    subject: str
    label: str | None = None
    site: str | None = None


def match_pattern(root: Path, pattern: str) -> list[Match]:
    """The recording files, and folders of channel files, that fit the pattern, in order of path."""
    expression = _compile(pattern)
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


def recording_files(root: Path) -> Iterator[Path]:
    """Every file with a readable suffix. Hidden ones, such as the `._x.edf` that macOS leaves, are not recordings."""
    for name, folders, files in os.walk(root, followlinks=True):
        folder = Path(name)
        above = folder.resolve()
        # A link back to a folder above would never end.
        folders[:] = sorted(
            child
            for child in folders
            if not child.startswith((".", "__MACOSX")) and not above.is_relative_to((folder / child).resolve())
        )
        for file in sorted(files):
            if not file.startswith(".") and file.lower().endswith(tuple(SUFFIXES)):
                yield folder / file


def _compile(pattern: str) -> re.Pattern[str]:
    text = pattern.strip().replace("\\", "/").removeprefix("./").rstrip("/")
    if text.startswith("/") or ".." in text.split("/"):
        raise DataError(f"data.pattern: {pattern!r} leads out of data.path. Write it relative to that folder.")
    if any(len(re.findall(r"\*+|\{", name)) > MAX_WILDCARDS_IN_A_NAME for name in text.split("/")):
        raise DataError(f"data.pattern: use at most {MAX_WILDCARDS_IN_A_NAME} fields and stars in one name.")
    parts = []
    named: set[str] = set()
    for token in re.findall(r"\{[^{}]*\}|\*\*/|\*+|.", text):
        if token.startswith("{"):
            field = token[1:-1]
            if field not in FIELDS:
                raise DataError(f"data.pattern: {token} is not a field. Use {{subject}}, {{label}}, {{site}} or *.")
            # The shortest match, so that `{subject}_*` makes one person of s1_day_1 and s1_night_1.
            parts.append(f"(?P={field})" if field in named else f"(?P<{field}>[^/]+?)")
            named.add(field)
        else:
            parts.append(WILDCARDS.get("*" if token.endswith("*") else token, re.escape(token)))
    if "subject" not in named:
        raise DataError(f"data.pattern: {pattern!r} has no {{subject}}. Put it where the path names the person.")
    return re.compile("".join(parts), re.IGNORECASE)


class FolderSettings(DataSettings):
    pattern: str
    annotations: tuple[str, ...] = ()
    """Labels, or glob patterns, of the files' own annotations to take as events."""


class Folder(EEGDataModule[FolderSettings]):
    Settings = FolderSettings

    def recordings(self) -> list[Recording]:
        pattern = self.settings.pattern
        root = require_folder(self.settings.path, "the recordings")
        matches = match_pattern(root, pattern)
        if "{label}" not in pattern and not self.settings.annotations:
            raise DataError(f"data.pattern: {pattern!r} has no {{label}}. Add it, or set data.annotations.")

        matched = {match.path for match in matches}
        others = [f.relative_to(root).as_posix() for f in recording_files(root) if not matched & {f, f.parent}]
        if not matches:
            mend = f"Write it to fit paths such as {some(others, 3)}." if others else "It holds no recordings."
            raise DataError(f"data.pattern: nothing in {root} matches {pattern!r}. {mend}")
        if others:
            self.notes.append(f"Left out {len(others)} file(s) that do not match {pattern}: {some(others)}.")

        recordings = [Recording(path=m.path, subject=m.subject, label=m.label, site=m.site) for m in matches]
        if self.settings.annotations:
            recordings = with_annotations(recordings, self.settings.annotations, self.settings, self.notes)
        self.notes += lookalike_notes(recordings, self.settings.labels)
        return recordings
