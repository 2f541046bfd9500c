"""Recognise the root folder of a BIDS dataset."""

from pathlib import Path

from datamodules.cohort.label_table import grouping_columns
from datamodules.cohort.targets import MOST_CLASSES
from datamodules.datasets.listings.bids import SIGNAL_SUFFIXES
from datamodules.messages import some
from datamodules.readers import roles
from datamodules.readers.tables import read_table
from datamodules.records import Recording
from sweeps.intake.layouts.layout import Layout, Source


def recognise(source: Source) -> Layout | None:
    root, given = source.path, source.given
    if not source.is_folder or "pattern" in given or not _is_bids(root):
        return None
    data = {"dataset": "bids"}
    if {"label_column", "event_column", "label_table"} & given.keys():
        return Layout(data)
    table = root / "participants.tsv"
    rows = read_table(table, ("participant_id",), encoding=given.get("encoding")) if table.is_file() else []
    columns = grouping_columns(rows)
    usual = roles.named(columns, roles.LABEL)
    others = [name for name in columns if name not in ("participant_id", *roles.TRAIT)]
    has_events = any(root.glob("sub-*/**/*_events.tsv")) or any(root.glob("*events.tsv"))
    if usual or (len(others) == 1 and not has_events):
        column = (usual or others)[0]
        note = f"Took the labels ({some(columns[column], MOST_CLASSES)}) from the column {column} of participants.tsv."
        return Layout(data | {"label_column": column}, (f"{note} To use another column, pass --label-column.",))
    offer = f" Columns that could be labels: {some(columns, 12)}." if columns else ""
    if has_events:
        note = (
            f"Took the labels from events.tsv. To take them from participants.tsv instead, pass --label-column.{offer}"
        )
        return Layout(data, (note,))
    why = f"No labels could be inferred for {root}. Name a column of participants.tsv with --label-column.{offer}"
    return Layout(data, unlabelled=why, loose=bids_recordings(root))


def bids_recordings(root: Path) -> tuple[Recording, ...]:
    files = sorted([*root.glob("sub-*/eeg/sub-*_eeg.*"), *root.glob("sub-*/ses-*/eeg/sub-*_eeg.*")])
    signals = [file for file in files if file.suffix.lower() in SIGNAL_SUFFIXES]
    return tuple(Recording(path=file, subject=file.relative_to(root).parts[0]) for file in signals)


def _is_bids(root: Path) -> bool:
    is_described = any((root / name).is_file() for name in ("dataset_description.json", "participants.tsv"))
    return is_described and (any(root.glob("sub-*/eeg")) or any(root.glob("sub-*/ses-*/eeg")))
