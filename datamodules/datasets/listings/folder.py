"""Recordings in a folder, labelled by a path pattern such as `{label}/{subject}_*.edf` or by a label table."""

from pathlib import Path

from datamodules.cohort.label_table import label_table_of
from datamodules.cohort.labels import Numbering, lookalike_notes, numbered
from datamodules.datasets.annotations import with_annotations
from datamodules.datasets.listings import Listing
from datamodules.datasets.paths import Match, find_recordings, match_pattern, recording_files
from datamodules.errors import DataError
from datamodules.messages import require_folder, some
from datamodules.records import Recording
from datamodules.settings import DataSettings


class FolderSettings(DataSettings):
    pattern: str | None = None
    """Where the paths give the subject and the label, as in `{label}/{subject}_*.edf`. It is optional with a
    `label_table`, whose ids are then looked for in the paths."""
    numbering: Numbering | None = None
    """Use `by_label` where each group numbers its subjects from the start, so that `S1` of one group is not `S1` of
    another. With `shared`, which is the default behaviour, one id is one subject under every label."""
    annotations: tuple[str, ...] = ()
    """Take events from the files' own annotations that have these labels or match these glob patterns, as in `[seizure,
    "sz_*"]`. Letter case is ignored."""


class FolderListing(Listing[FolderSettings]):
    Settings = FolderSettings

    def recordings(self) -> list[Recording]:
        settings = self.settings
        root = require_folder(settings.path, "the recordings")
        table = label_table_of(settings)
        recordings = [
            Recording(path=match.path, subject=match.subject, label=match.label, site=match.site)
            for match in self._matches(root, table)
            if not _is_same(match.path, table)
        ]
        recordings = numbered(recordings, settings.numbering)
        if settings.annotations:
            recordings = with_annotations(recordings, settings.annotations, settings, self.notes)
        self.notes += lookalike_notes(recordings, settings.labels)
        return recordings

    def _matches(self, root: Path, table: Path | None) -> list[Match]:
        pattern = self.settings.pattern
        if pattern is None and table is None:
            raise DataError(
                "data.pattern: it is required, as in '{label}/{subject}.edf', unless data.label_table is set."
            )
        if pattern is None:
            return [Match(path) for path in find_recordings(root)[0]]

        matches = match_pattern(root, pattern)
        if not ("{label}" in pattern or self.settings.annotations or table):
            raise DataError(
                f"data.pattern: {pattern!r} has no {{label}}. Add it, or set data.label_table or data.annotations."
            )
        matched = {match.path for match in matches}
        others = [
            file.relative_to(root).as_posix()
            for file in recording_files(root)
            if not matched & {file, file.parent} and not _is_same(file, table)
        ]
        if not matches:
            fix = (
                f"Use a pattern that matches paths such as {some(others, 3)}." if others else "It holds no recordings."
            )
            raise DataError(f"data.pattern: nothing in {root} matches {pattern!r}. {fix}")
        if others:
            self.notes.append(f"Left out {len(others)} file(s) that do not match {pattern}: {some(others)}.")
        return matches


def _is_same(file: Path, table: Path | None) -> bool:
    return table is not None and file.name == table.name and file.resolve() == table.resolve()
