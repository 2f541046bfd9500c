"""Recognise a folder of recordings with a label table that has one row per subject."""

from pathlib import Path

from datamodules.cohort.id_column import id_column
from datamodules.cohort.label_table import with_label_table
from datamodules.datasets.listings.folder import FolderListing, FolderSettings
from datamodules.datasets.paths import files_below
from datamodules.errors import DataError
from datamodules.readers.tables import read_any_table
from datamodules.records import Recording
from datamodules.settings import DataSettings
from sweeps.intake.layouts.layout import Layout, Source

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_MOST_BYTES = 4 * 2**20
_MOST_TRIED = 12
_MOST_ROWS_EACH = 16


def recognise_given(source: Source) -> Layout | None:
    return _labelled_by(source, source.label_table) if source.label_table else None


def recognise(source: Source) -> Layout | None:
    """Recognise a folder that holds exactly one table whose ids match the recordings."""
    tables = _matching(source, _inside(source))
    if len(tables) != 1:
        return None
    try:
        return _labelled_by(source, tables[0])
    except DataError as error:
        loose = tuple(Recording(path=path, subject="") for path in source.recordings if path != tables[0])
        why = f"{error}\n  {source.command('--labels', tables[0], '--label-column', 'NAME')}"
        return Layout({"dataset": "files"}, unlabelled=why, loose=loose)


def offers(source: Source, *, look_above: bool = False) -> list[str]:
    """Suggest a command for each table, in the folder or next to it, whose ids match the recordings."""
    tables = _matching(source, _inside(source))
    if look_above and not tables:
        above = source.path.resolve().parent
        tables = _matching(source, sorted(file for suffix in _SUFFIXES for file in above.glob(f"[!.~]*{suffix}")))
    return [f"To take the labels from {table.name}: {source.command('--labels', table)}" for table in tables]


def _labelled_by(source: Source, table: Path) -> Layout:
    settings = source.settings(FolderSettings, label_table=table)
    labelled = with_label_table(FolderListing(settings, []).recordings(), settings)
    columns = {"label_column": labelled.label_column, "subject_column": labelled.subject_column}
    return Layout({"dataset": "folder", "label_table": table, **columns})


def _inside(source: Source) -> list[Path]:
    """Return the files in the folder that could be label tables.

    A label table that holds only numbers looks like a recording. Text recordings at the top of the folder are therefore
    included if they are only a small share of all the recordings.
    """
    workbooks = [file for file in files_below(source.path) if file.suffix.lower() == ".xlsx"]
    at_top = [path for path in source.recordings if path.parent == source.path and path.suffix.lower() in _SUFFIXES]
    tables = [*source.other_texts, *workbooks, *(at_top if 4 * len(at_top) < len(source.recordings) else ())]
    return sorted(tables, key=lambda table: len(table.parts))


def _matching(source: Source, tables: list[Path]) -> list[Path]:
    """Return the tables that have a column whose values match most of the recordings."""
    found = []
    for table in [table for table in tables if table.is_file() and table.stat().st_size < _MOST_BYTES][:_MOST_TRIED]:
        recordings = [Recording(path=path, subject="") for path in source.recordings if path != table]
        names = [recording.path.relative_to(source.path).parts for recording in recordings]
        settings = source.settings(DataSettings)
        try:
            rows = read_any_table(table, encoding=settings.encoding, decimal=settings.decimal)
            if not rows or not recordings:
                continue
            key, (ids, _) = id_column(table, rows, recordings, names, settings)
        except DataError:
            continue
        # A table of samples has ids too, but it repeats each id on many rows.
        if 2 * ids.count(None) < len(ids) and len({row.text(key) for row in rows}) * _MOST_ROWS_EACH >= len(rows):
            found.append(table)
    return found
