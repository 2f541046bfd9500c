"""Read labels and traits from a table that accompanies the recordings."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from datamodules.cohort.id_column import id_column, ids_in, named_column
from datamodules.cohort.labels import lookalike_notes
from datamodules.cohort.matching import Matching, Words, words_before
from datamodules.cohort.targets import MOST_CLASSES, are_numbers, label_in
from datamodules.errors import DataError
from datamodules.messages import refuse, some
from datamodules.readers import roles
from datamodules.readers.tables import UNNAMED, Row, read_any_table
from datamodules.records import Recording
from datamodules.settings import DataSettings

_NO_LABEL = ("", "n/a", "#n/a", "nan", "null", "?", "-")
_NAMES_SHOWN = 20


@dataclass(frozen=True)
class LabelledRecordings:
    recordings: list[Recording]
    subject_column: str = ""
    label_column: str = ""
    notes: tuple[str, ...] = ()
    """What was inferred."""
    doubts: tuple[str, ...] = ()
    """Warnings, such as rows or recordings that were left out because they matched nothing."""


def label_table_of(settings: DataSettings) -> Path | None:
    """Return the label table's path. A relative path is tried in the working folder, the data folder and its parent."""
    table = settings.label_table
    if table is None or settings.declares("label_table"):
        return None
    for folder in (Path(), settings.path, settings.path.parent):
        if (folder / table.expanduser()).is_file():
            return folder / table.expanduser()
    raise DataError(f"data.label_table: {table} does not exist. Check the path: in a spec it is relative to the spec.")


def with_label_table(recordings: Sequence[Recording], settings: DataSettings) -> LabelledRecordings:
    """Label the recordings from `data.label_table`. If there is no such table, return them unchanged."""
    table = label_table_of(settings)
    if table is None:
        keys = [key for key in ("label_column", "subject_column") if getattr(settings, key)]
        unused = [key for key in keys if not settings.declares(key)]
        told = tuple(f"data.{key} was not used: it names a column of data.label_table (--labels)." for key in unused)
        return LabelledRecordings(list(recordings), doubts=told)

    rows = read_any_table(table, encoding=settings.encoding, decimal=settings.decimal)
    if not rows or not recordings:
        raise DataError(
            f"data.label_table: either {table} has no rows, or {settings.path} has no recordings. Check both."
        )
    names = [_path_parts(recording, settings.path) for recording in recordings]
    key, matching = id_column(table, rows, recordings, names, settings)
    subject_column = _subject_column(rows, key, settings)
    label_column = _label_column(table, rows, settings.label_column, (key, subject_column))
    by_id = _rows_by_id(rows, key, label_column)

    labelled, doubts = [], _mismatches(table, key, by_id, matching, names)
    blank, changed = [], []
    for recording, found in zip(recordings, matching.ids, strict=True):
        if found is None:
            continue
        row = by_id[found]
        if (label := label_in(row, label_column, settings)).lower() in _NO_LABEL or not row.text(subject_column):
            blank.append(row.text(key))
            continue
        labelled.append(_labelled(recording, row, label, subject_column, label_column, key))
        if recording.label not in (None, label):
            changed.append(recording.path.name)
    if blank:
        doubts.append(
            f"Left out because they have no {label_column} in {table.name}: {some(dict.fromkeys(blank), _NAMES_SHOWN)}."
        )
    doubts += lookalike_notes(labelled, settings.labels)
    notes = [f"Took the labels from the column {label_column} of {table.name}, matched by its column {key}."]
    if changed:
        notes.append(f"{table.name} replaces the labels that {len(changed)} recording(s) had: {some(changed)}.")
    return LabelledRecordings(labelled, subject_column, label_column, tuple(notes), tuple(doubts))


def grouping_columns(rows: Sequence[Row]) -> dict[str, list[str]]:
    """Return the columns that divide the subjects into a few groups, each with its distinct values."""
    found = {}
    for column in rows[0].columns if rows else ():
        is_usual = roles.plain(column) in roles.LABEL
        try:
            values = sorted({row.text(column) for row in rows if row.text(column).lower() not in _NO_LABEL})
        except DataError:
            if is_usual:
                raise
            continue  # A column of names in an unknown encoding is not needed, so it is not an error.
        if 2 <= len(values) <= MOST_CLASSES and (len(values) < len(rows) or is_usual):
            found[column] = values
    return found


def _labelled(
    recording: Recording, row: Row, label: str, subject_column: str, label_column: str, key: str
) -> Recording:
    traits = recording.traits | row.traits(subject_column, label_column, key, UNNAMED)
    site = traits.pop("site", recording.site)
    subject = recording.subject or row.text(subject_column)
    return recording.model_copy(update={"subject": subject, "label": label, "site": site, "traits": traits})


def _path_parts(recording: Recording, root: Path) -> tuple[str, ...]:
    path = recording.path
    return path.relative_to(root).parts if path.is_relative_to(root) and path != root else (path.name,)


def _subject_column(rows: Sequence[Row], key: str, settings: DataSettings) -> str:
    """Return the subject column. If the table has one row per file, it may differ from the matched column, `key`."""
    columns = rows[0].columns
    given = settings.subject_column and roles.spelled(columns, settings.subject_column)
    people = [column for column in roles.named(columns, roles.SUBJECT) if roles.plain(column) != "name"]
    return given or (people[0] if people and roles.plain(key) in roles.FILE else key)


def _label_column(table: Path, rows: Sequence[Row], given: str | None, ids: Sequence[str]) -> str:
    if named := named_column(table, rows[0].columns, given, "label_column"):
        return named
    columns = [column for column in grouping_columns(rows) if column not in ids]
    others = [column for column in columns if roles.plain(column) not in roles.TRAIT]
    if usual := roles.named(columns, roles.LABEL):
        return usual[0]
    if len(others) == 1:
        return others[0]
    numeric = [column for column in rows[0].columns if column not in ids and roles.plain(column) in roles.LABEL]
    if not others and len(numeric) == 1 and are_numbers([row.text(numeric[0]) for row in rows]):
        return numeric[0]
    offer = some(columns or [column for column in rows[0].columns if column not in ids], 12)
    raise DataError(
        f"data.label_column: it is unclear which column of {table.name} holds the labels. Name one of these with "
        f"--label-column: {offer}."
    )


def _rows_by_id(rows: Sequence[Row], key: str, label_column: str) -> dict[Words, Row]:
    by_id: dict[Words, Row] = {}
    problems = []
    for words, row in zip(ids_in(rows, key), rows, strict=True):
        first = by_id.setdefault(words, row) if words else row
        if first.text(label_column) != row.text(label_column):
            problems.append(
                f"{row.where}: {row.text(key)} has a different {label_column} at {first.where}. Keep one row, or add "
                "a column `file` that names each row's recording."
            )
    refuse(problems)
    return by_id


def _mismatches(
    table: Path, key: str, by_id: dict[Words, Row], matching: Matching, paths: Sequence[Sequence[str]]
) -> list[str]:
    doubts = []
    if strays := ["/".join(path) for path, found in zip(paths, matching.ids, strict=True) if found is None]:
        doubts.append(f"Left out {len(strays)} recording(s) with no row in {table.name}: {some(strays, _NAMES_SHOWN)}.")
    matched = set(matching.ids)
    if absent := [row.text(key) for words, row in by_id.items() if words not in matched]:
        doubts.append(f"{len(absent)} row(s) of {table.name} match no recording: {some(absent, _NAMES_SHOWN)}.")
    forms: dict[Words, dict[tuple[str, ...], str]] = defaultdict(dict)
    for path, found in zip(paths, matching.ids, strict=True):
        if found is not None:
            forms[found][words_before(path, found)] = "/".join(path)
    if mixed := [" and ".join(names.values()) for names in forms.values() if len(names) > 1]:
        doubts.append(
            f"These match one row of {table.name}, and so count as one subject: {some(mixed, 3)}. If each group "
            "numbers its subjects separately, include the group in the table's ids."
        )
    return doubts
