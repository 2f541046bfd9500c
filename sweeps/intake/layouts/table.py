"""Recognise a table of samples, or a folder of such tables, with columns for the subject and the label."""

from pathlib import Path

from datamodules.datasets.listings.table import TableListing, TableSettings, key_columns
from datamodules.datasets.paths import Match, match_pattern
from datamodules.datasets.sniffing import is_text_file
from datamodules.errors import DataError
from datamodules.readers import roles
from datamodules.readers.grid import SampleGrid, first_grid
from datamodules.readers.stacked import list_groups
from sweeps.intake.layouts.folder import pattern_of
from sweeps.intake.layouts.layout import Layout, Source
from sweeps.intake.layouts.numbering import with_numbering_settled


def recognise(source: Source) -> Layout | None:
    grid = _first_table(source)
    column = grid and _subject_column(source, grid)
    if not grid or not column:
        return None
    is_asked_for = "subject_column" in source.given and not source.label_table
    if not is_asked_for and len(list_groups(grid.path, [column], source.settings(TableSettings))) < 2:
        # If each file holds one subject, labels in the paths take priority over the table's columns.
        if not source.is_folder or "{label}" in (pattern_of(source, with_label=True) or ""):
            return None
        if not (source.label_table or _has_label_column(source, grid)):
            return None
    return _layout(source, grid, None if _has_label_column(source, grid) else _groups_pattern(source))


def recognise_by_label_column(source: Source) -> Layout | None:
    """Recognise one table per subject, with the label in one of its columns."""
    grid = _first_table(source)
    if not grid or not _has_label_column(source, grid):
        return None
    pattern = pattern_of(source, with_label="label_column" in source.given)
    return _layout(source, grid, pattern) if pattern else None


def _layout(source: Source, grid: SampleGrid, pattern: str | None) -> Layout:
    data = {"dataset": "table"} | ({"pattern": pattern} if pattern else {})
    settings = source.settings(TableSettings, **data)
    matches = match_pattern(source.path, settings.pattern, needs_subject=False) if settings.pattern else []
    subject, label = key_columns(grid, settings, matches[0] if matches else Match(grid.path))
    notes = []
    for what, column in (("subject", subject), ("label", label)):
        if column:
            data[f"{what}_column"] = column
            notes.append(f"Took the {what}s from the column {column}. To use another column, pass --{what}-column.")
    if pattern and "pattern" not in source.given:
        notes.append(f"Inferred the pattern {pattern}. To use another pattern, pass --pattern.")
    recordings = TableListing(source.settings(TableSettings, **data), []).recordings()
    return with_numbering_settled(Layout(data, tuple(notes)), source, recordings)


def _first_table(source: Source) -> SampleGrid | None:
    files: list[Path] = source.recordings if source.is_folder else [source.path]
    if not files or not all(file.is_file() and is_text_file(file) for file in files):
        return None
    hints = source.settings(TableSettings)
    try:
        grid = first_grid(files[0], hints)
    except DataError:
        return None  # The error is reported later, when the file is read as a recording.
    return grid if grid.header else None


def _subject_column(source: Source, grid: SampleGrid) -> str | None:
    """Return the subject column. An inferred one must have repeated values, since an `id` may only number the rows."""
    header = grid.header or ()
    if "subject_column" in source.given:
        given = str(source.given["subject_column"])
        return roles.spelled(header, given) or (None if source.is_folder else given)
    for name in roles.named(header, roles.SUBJECT)[:1]:
        cells = grid.cells(header.index(name))
        if 2 * len(set(cells)) <= len(cells) and len(set(cells[:100])) < 100:
            return name
    return None


def _has_label_column(source: Source, grid: SampleGrid) -> bool:
    if "label_column" in source.given:
        return roles.spelled(grid.header or (), str(source.given["label_column"])) is not None
    return bool(roles.named(grid.header or (), roles.LABEL))


def _groups_pattern(source: Source) -> str | None:
    """Return a pattern for the labels if each group's tables are in a folder of their own."""
    if not source.is_folder or source.label_table:
        return None
    parts = [file.relative_to(source.path).parts for file in source.recordings]
    is_grouped = all(len(own) == 2 for own in parts) and 2 <= len({own[0] for own in parts}) <= 8
    return "{label}/*" if is_grouped else None
