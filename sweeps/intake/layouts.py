"""Recognise how a researcher's data is laid out, and name the dataset that reads it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from datamodules.errors import DataError
from datamodules.messages import some
from datamodules.readers import SUFFIXES
from datamodules.readers.tables import read_table
from datamodules.records import Recording
from sweeps.errors import Refused
from sweeps.intake.patterns import infer_pattern
from sweeps.intake.sniffing import is_channel_folder, is_manifest, may_be_recording

_BY_MANIFEST = "list the files in a manifest: a table with the columns path, subject and label"
_LABEL_COLUMNS = ("group", "diagnosis", "dx", "label", "class", "condition", "pathology", "status", "type", "cohort")
_TRAITS = ("participant_id", "age", "sex", "gender", "hand", "handedness", "weight", "height", "site", "species")
_MOST_LABELS = 8


@dataclass(frozen=True)
class Layout:
    data: dict[str, Any]
    """A spec's `data` section."""
    notes: tuple[str, ...] = ()
    """What was inferred, for the user to check."""
    unlabelled: str | None = None
    """Why no dataset can read it, and how to give labels. `loose` then lists the recordings."""
    loose: tuple[Recording, ...] = ()


def recognise(path: Path, given: Mapping[str, Any]) -> Layout:
    """`given` holds the settings of `data` that the user gave. They win over what would be inferred."""
    if not path.exists() and not path.is_symlink():
        raise Refused(f"{path} does not exist. Check the path.")
    if "dataset" in given:
        found = Layout({})
    elif path.is_dir() and "pattern" in given:
        found = _patterned(path, given)
    elif path.is_dir() and not is_channel_folder(path):
        found = _published(path) or _manifest_in(path) or _bids(path, given) or _folder(path, given)
    elif is_manifest(path):
        found = Layout({"dataset": "manifest"})
    else:
        why = f"{path} is one recording, and a sweep needs a cohort. Name the folder above it, or {_BY_MANIFEST}."
        found = Layout({"dataset": "files"}, unlabelled=why, loose=(Recording(path=path, subject=""),))
    data = {"dataset": None, "path": path} | found.data | dict(given)
    return Layout(data, found.notes, found.unlabelled, found.loose)


def bids_recordings(root: Path) -> tuple[Recording, ...]:
    from datamodules.datasets.bids import SIGNAL_SUFFIXES

    files = sorted([*root.glob("sub-*/eeg/sub-*_eeg.*"), *root.glob("sub-*/ses-*/eeg/sub-*_eeg.*")])
    signals = [file for file in files if file.suffix.lower() in SIGNAL_SUFFIXES]
    return tuple(Recording(path=file, subject=file.relative_to(root).parts[0]) for file in signals)


def _published(root: Path) -> Layout | None:
    def has(pattern: str) -> bool:
        return any(root.glob(pattern))

    data: dict[str, Any]
    if parts := [n for n in "12" if has(f"ADHD_part{n}/**/v*.mat") and has(f"Control_part{n}/**/v*.mat")]:
        data = {"dataset": "adhd_children"} | ({"sets": f"set{parts[0]}"} if len(parts) == 1 else {})
    elif eyes := [e for e in ("open", "closed") for top in ("", "EEG_data/") if has(f"{top}AD/Eyes_{e}/Paciente*")]:
        data = {"dataset": "alzheimer_fsu", "eyes": eyes[0]}
    elif has("S[0-9][0-9][0-9]/S[0-9][0-9][0-9]R0[12].edf"):
        data = {"dataset": "bci2000_rest", "eyes": "both"}
    elif has("chb[0-9]*/chb*-summary.txt"):
        data = {"dataset": "chbmit"}
    elif has("Subj_*/none_*.txt"):
        data = {"dataset": "cued_artifacts"}
    else:
        return None
    return Layout(data, (f"Recognised the layout of the published dataset {data['dataset']}.",))


def _manifest_in(root: Path) -> Layout | None:
    files = sorted(file for file in root.iterdir() if file.is_file() and not file.name.startswith((".", "~$")))
    # Any workbook may lie beside the data, so only its name makes one the manifest.
    tables = [f for f in files if f.stem.lower() == "manifest" and f.suffix.lower() in (".csv", ".tsv", ".xlsx")]
    tables = tables or [f for f in files if f.suffix.lower() in (".csv", ".tsv") and is_manifest(f)]
    if len(tables) > 1:
        raise Refused(f"{root} holds several manifests: {some(table.name for table in tables)}. Name one of them.")
    if not tables:
        return None
    return Layout({"dataset": "manifest", "path": tables[0]}, (f"Took {tables[0].name} as the manifest.",))


def _bids(root: Path, given: Mapping[str, Any]) -> Layout | None:
    described = any((root / name).is_file() for name in ("dataset_description.json", "participants.tsv"))
    if not (described and (any(root.glob("sub-*/eeg")) or any(root.glob("sub-*/ses-*/eeg")))):
        return None
    data = {"dataset": "bids"}
    if "label_column" in given or "event_column" in given:
        return Layout(data)
    columns = _grouping_columns(root / "participants.tsv", given.get("encoding"))
    usual = [name for name in _LABEL_COLUMNS if name in columns]
    others = [name for name in columns if name not in _TRAITS]
    has_events = any(root.glob("sub-*/**/*_events.tsv")) or any(root.glob("*events.tsv"))
    if usual or (len(others) == 1 and not has_events):
        column = (usual or others)[0]
        note = f"Took the labels ({some(columns[column], _MOST_LABELS)}) from the column {column} of participants.tsv."
        return Layout(data | {"label_column": column}, (f"{note} --label-column names another.",))
    offer = f" Columns that could be labels: {some(columns, 12)}." if columns else ""
    if has_events:
        note = f"Took the labels from events.tsv. --label-column takes them from participants.tsv.{offer}"
        return Layout(data, (note,))
    why = f"No labels could be inferred for {root}. Name a column of participants.tsv with --label-column.{offer}"
    return Layout(data, unlabelled=why, loose=bids_recordings(root))


def _grouping_columns(table: Path, encoding: str | None) -> dict[str, list[str]]:
    """The columns that sort people into a few groups, with their values."""
    rows = read_table(table, ("participant_id",), encoding=encoding) if table.is_file() else []
    found = {}
    for column in rows[0].columns if rows else ():
        try:
            values = sorted({row.text(column) for row in rows} - {"", "n/a"})
        except DataError:
            if column in _LABEL_COLUMNS:
                raise
            continue  # A column of names in an unknown code page is no reason to stop.
        if 2 <= len(values) <= _MOST_LABELS and (len(values) < len(rows) or column in _LABEL_COLUMNS):
            found[column] = values
    return found


def _patterned(root: Path, given: Mapping[str, Any]) -> Layout:
    from datamodules.datasets.folder import match_pattern

    pattern = str(given["pattern"])
    if "{label}" in pattern or given.get("annotations") or not (matches := match_pattern(root, pattern)):
        return Layout({"dataset": "folder"})
    loose = tuple(Recording(path=match.path, subject=match.subject) for match in matches)
    why = f"--pattern {pattern} has no {{label}}. Add it, or {_BY_MANIFEST}."
    return Layout({"dataset": "folder"}, unlabelled=why, loose=loose)


def _folder(root: Path, given: Mapping[str, Any]) -> Layout:
    from datamodules.datasets.folder import match_pattern, recording_files

    files = list(recording_files(root))
    of_channels = {folder for folder in {file.parent for file in files} if is_channel_folder(folder)}
    whole = [file for file in files if file.parent not in of_channels]
    paths = sorted([*of_channels, *filter(may_be_recording, whole)])
    if not paths:
        raise Refused(f"{root} holds no recordings. Name a folder with files that end in {', '.join(SUFFIXES)}.")
    by_events = bool(given.get("annotations"))
    pattern = infer_pattern([path.relative_to(root) for path in paths], with_label=not by_events)
    if pattern and (pattern.labelled or by_events) and (matches := match_pattern(root, pattern.text)):
        first = matches[0]
        example = f"{first.path.relative_to(root).as_posix()} is subject {first.subject}"
        example += f", labelled {first.label}" if first.label else ""
        notes = [f"Inferred the pattern {pattern.text}, by which {example}. --pattern gives another."]
        labels: dict[str, set[str | None]] = {}
        for match in matches:
            labels.setdefault(match.subject, set()).add(match.label)
        if shared := [subject for subject in labels if len(labels[subject]) > 1]:
            notes.append(
                f"A name under several labels counts as one person: {some(shared)}. "
                f"If each group numbers its people afresh, {_BY_MANIFEST}."
            )
        return Layout({"dataset": "folder", "pattern": pattern.text}, tuple(notes))
    why = (
        f"No subjects and labels could be inferred from paths such as {some((p.relative_to(root) for p in paths), 3)}. "
        f"Say where they are, as in --pattern '{{label}}/{{subject}}_*.edf', or {_BY_MANIFEST}."
    )
    skipped = sorted(file.relative_to(root) for file in set(whole) - set(paths))
    notes = [f"Passed over {len(skipped)} text file(s) that hold no signal: {some(skipped)}."] if skipped else []
    return Layout({"dataset": "files"}, tuple(notes), why, tuple(Recording(path=path, subject="") for path in paths))
