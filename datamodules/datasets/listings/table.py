"""Tables of samples that have their own columns for each row's subject and label."""

from datamodules.cohort.label_table import label_table_of
from datamodules.cohort.labels import Numbering, folded, lookalike_notes, numbered
from datamodules.datasets.listings import Listing
from datamodules.datasets.paths import Match, find_recordings, match_pattern
from datamodules.errors import DataError
from datamodules.messages import refuse, some
from datamodules.readers import roles
from datamodules.readers.columns import names_a_channel
from datamodules.readers.grid import SampleGrid, first_grid
from datamodules.readers.numerals import MISSING
from datamodules.readers.stacked import column_named, list_groups
from datamodules.readers.tables import column_key
from datamodules.records import ReadHints, Recording
from datamodules.settings import DataSettings

# `None` and `NA` could be real class names, so they do not count as missing.
_NO_LABEL = MISSING - {"none", "na"}


class TableSettings(DataSettings):
    subject_column: str | None = None
    """The column of ids. By default it is found by its name, such as `ID`, `subject` or `name`."""
    label_column: str | None = None
    """The column of labels. By default it is found by its name, such as `Class`, `group` or `diagnosis`."""
    pattern: str | None = None
    """A pattern as for the dataset `folder`. It selects the tables in a folder, and gives the subject or the label
    where no column does."""
    numbering: Numbering | None = None
    """Use `by_label` where each group numbers its subjects from the start, so that `S1` of one group is not `S1` of
    another. With `shared`, which is the default behaviour, one id is one subject under every label."""


class TableListing(Listing[TableSettings]):
    Settings = TableSettings

    def recordings(self) -> list[Recording]:
        recordings, problems = [], []
        for match in self._files():
            try:
                recordings += self._recordings_in(match)
            except DataError as error:
                problems.append(str(error))
        if not (self.settings.skip_bad_files and recordings):
            refuse(problems)
        self.notes += [f"Left out: {problem}" for problem in problems]
        if not self.settings.label_table:
            if blank := dict.fromkeys(one.subject for one in recordings if one.label is None):
                self.notes.append(f"Left out the rows that have no label, for these subjects: {some(blank)}.")
            recordings = [recording for recording in recordings if recording.label is not None]
        recordings = numbered(recordings, self.settings.numbering)
        self.notes += lookalike_notes(recordings, self.settings.labels)
        return recordings

    def _files(self) -> list[Match]:
        path, pattern = self.settings.path, self.settings.pattern
        if path.is_file():
            return [Match(path)]
        if not path.is_dir():
            raise DataError(f"data.path: {path} does not exist. Name a table of samples, or a folder of them.")
        if pattern:
            matches = match_pattern(path, pattern, needs_subject=False)
        else:
            matches = [Match(file) for file in find_recordings(path)[0]]
        labels = label_table_of(self.settings)
        matches = [match for match in matches if not (labels and labels.samefile(match.path))]
        if not matches:
            raise DataError(f"data.path: {path} holds no table of samples. Check it, and data.pattern.")
        return matches

    def _recordings_in(self, match: Match) -> list[Recording]:
        subject, label = key_columns(first_grid(match.path, self.settings), self.settings, match)
        columns = [column for column in (subject, label) if column]
        recordings = []
        for key, others in list_groups(match.path, columns, self.settings).items():
            rows = dict(zip(columns, key, strict=True))
            own_label = rows[label] if label else match.label
            traits = {column_key(name): cell for name, cell in sorted(others.items()) if cell}
            recording = Recording(
                path=match.path,
                subject=rows[subject] if subject else match.subject,
                label=None if (own_label or "").lower() in _NO_LABEL else own_label,
                site=traits.pop("site", match.site),
                hints=ReadHints(rows=rows),
                traits=traits,
            )
            recordings.append(recording)
        self._refuse_mistyped(recordings)
        return recordings

    def _refuse_mistyped(self, recordings: list[Recording]) -> None:
        """Refuse labels that differ only in spelling. A mistyped cell would split a subject's recording in two."""
        seen: dict[tuple[str, str], Recording] = {}
        for recording in recordings:
            first = seen.setdefault((recording.subject, folded(recording.label or "")), recording)
            if first.label != recording.label and not {first.label, recording.label} & self.settings.labels.keys():
                raise DataError(
                    f"{recording.path}: the rows of {recording.subject} spell one label as {first.label!a} and as "
                    f"{recording.label!a}. Give it one spelling, or rename one in data.labels if they are two classes."
                )


def key_columns(grid: SampleGrid, settings: TableSettings, match: Match) -> tuple[str | None, str | None]:
    """Return the subject and label columns. Either is None if the path or a label table supplies that value."""
    subject = label = None
    if settings.subject_column or not match.subject:
        subject = _column(grid, settings.subject_column, "subject_column", roles.SUBJECT)
    if not settings.label_table and (settings.label_column or not match.label):
        label = _column(grid, settings.label_column, "label_column", roles.LABEL, taken=subject)
    return subject, label


def _column(grid: SampleGrid, given: str | None, setting: str, role: tuple[str, ...], taken: str | None = None) -> str:
    header = grid.header or ()
    if given:
        return header[column_named(grid, given, setting)]
    others = [name for name in header if name and name != taken and not names_a_channel(name)]
    if usual := roles.named(others, role):
        return usual[0]
    what, flag = setting.removesuffix("_column"), setting.replace("_", "-")
    raise DataError(
        f"data.{setting}: no column of {grid.path.name} has a name that is recognised as the {what}. Name the column "
        f"with --{flag}: {some(others, 12) or 'it has only channels'}."
    )
