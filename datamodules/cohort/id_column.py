"""Find the column of a table whose values appear in the recordings' names."""

from collections.abc import Sequence
from pathlib import Path

from datamodules.cohort.matching import Matching, Words, match, words_of
from datamodules.errors import DataError
from datamodules.messages import some
from datamodules.readers import roles
from datamodules.readers.tables import Row
from datamodules.records import Recording
from datamodules.settings import DataSettings


def id_column(
    table: Path,
    rows: Sequence[Row],
    recordings: Sequence[Recording],
    paths: Sequence[Sequence[str]],
    settings: DataSettings,
) -> tuple[str, Matching]:
    """Return the id column and how it matches the recordings. Columns that are named like ids are preferred."""
    columns = rows[0].columns
    # For a table of samples, subject_column refers to that table, so the label table need not have it.
    given = named_column(table, columns, settings.subject_column, "subject_column", settings.dataset == "table")
    files = roles.named(columns, roles.FILE)
    for tier in [[given, *files]] if given else _candidates(rows):
        matchings = {column: _matching(rows, column, recordings, paths, column in files) for column in tier}
        best = max(matchings, key=lambda column: matchings[column].people, default=None)
        if best is None or matchings[best].people < 2:
            continue
        if matchings[best].is_ambiguous:
            raise DataError(
                f"data.label_table: more than one number in names such as {'/'.join(paths[0])} could be the {best} of "
                f"{table.name}. Say which is the subject, as in --pattern '{{subject}}_*' (data.pattern)."
            )
        rivals = [column for column in tier if matchings[column].people == matchings[best].people]
        pairings = {_rows_matched(rows, column, matchings[column]) for column in rivals}
        if len(pairings) > 1 and best not in (given, *files):
            raise DataError(
                f"data.subject_column: the columns {some(rivals)} of {table.name} all match the recordings, in "
                "different ways. Name the right one with --subject-column."
            )
        return best, matchings[best]
    seen = some(dict.fromkeys(one.subject or "/".join(path) for one, path in zip(recordings, paths, strict=True)), 3)
    raise DataError(
        f"data.label_table: no column of {table.name} ({given or some(columns, 12)}) matches names such as {seen}. "
        "Name the column of ids with --subject-column, or say where the paths hold them with --pattern."
    )


def _candidates(rows: Sequence[Row]) -> list[list[str]]:
    """Return the columns that could hold ids, in tiers, most likely first."""
    columns = rows[0].columns
    usual = roles.named(columns, (*roles.FILE, *roles.SUBJECT))
    others = [name for name in columns if name not in usual and roles.plain(name) not in (*roles.TRAIT, *roles.LABEL)]
    # Row numbers match any files that are numbered from 1, so use them only if no column is named like an id.
    counts = [name for name in others if _counts_rows(rows, name)]
    has_ids = any(roles.plain(name) != "name" for name in usual)
    return [usual, [name for name in others if name not in counts], [] if has_ids else counts]


def ids_in(rows: Sequence[Row], column: str) -> list[Words]:
    try:
        return [words_of(row.text(column)) for row in rows]
    except DataError:
        if roles.plain(column) in (*roles.SUBJECT, *roles.FILE) and roles.plain(column) != "name":
            raise
        return []  # A column of names in an unknown encoding is not needed, so it is not an error.


def _counts_rows(rows: Sequence[Row], column: str) -> bool:
    ids = ids_in(rows, column)
    return any(ids == [(number,) for number in range(first, first + len(rows))] for first in (0, 1))


def _matching(
    rows: Sequence[Row], column: str, recordings: Sequence[Recording], paths: Sequence[Sequence[str]], of_files: bool
) -> Matching:
    ids = ids_in(rows, column)
    is_id = roles.plain(column) in (*roles.SUBJECT, *roles.FILE)
    if not is_id and len(set(ids)) < 0.5 * len(ids):
        return Matching([None] * len(paths))
    by_path = match(ids, paths)
    if not all(recording.subject for recording in recordings):
        return by_path
    by_subject = match(ids, [(recording.subject,) for recording in recordings])
    return by_path if of_files and by_path.people > by_subject.people else by_subject


def _rows_matched(rows: Sequence[Row], column: str, matching: Matching) -> tuple[int | None, ...]:
    place: dict[Words | None, int] = {words: index for index, words in enumerate(ids_in(rows, column))}
    return tuple(map(place.get, matching.ids))


def named_column(
    table: Path, columns: Sequence[str], name: str | None, setting: str, optional: bool = False
) -> str | None:
    found = roles.spelled(columns, name) if name else None
    if name and not found and not optional:
        raise DataError(f"data.{setting}: {table.name} has no column {name!r}. Choose from: {some(columns, 30)}.")
    return found
