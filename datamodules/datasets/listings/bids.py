"""A BIDS dataset's raw EEG, labelled by a column of participants.tsv or by its events."""

from pathlib import Path

from datamodules.cohort.labels import lookalike_notes
from datamodules.cohort.targets import label_in
from datamodules.datasets.events import NOT_AVAILABLE, EventRows, label_column_of, marks_bad, marks_boundary
from datamodules.datasets.listings import Listing
from datamodules.errors import DataError
from datamodules.messages import refuse, require_folder, some
from datamodules.readers.tables import Row, read_table
from datamodules.records import Recording
from datamodules.settings import DataSettings

SIGNAL_SUFFIXES = (".edf", ".bdf", ".vhdr", ".set", ".fif")


def entities(path: Path) -> dict[str, str]:
    """`sub-01_task-rest_eeg.edf` gives {"sub": "01", "task": "rest"}."""
    pairs = (part.partition("-") for part in path.stem.split("_"))
    return {key: value for key, dash, value in pairs if dash}


def find_sidecar(root: Path, recording: Path, kind: str) -> Path | None:
    """Find a sidecar by BIDS's inheritance principle: the nearest table whose entities the recording also has."""
    own = entities(recording).items()
    for folder in recording.relative_to(root).parents:
        tables = [table for table in (root / folder).glob(f"*{kind}.tsv") if table.stem.split("_")[-1] == kind]
        fitting = sorted(t for t in tables if entities(t).items() <= own and not t.name.startswith("."))
        if fitting:
            return max(fitting, key=lambda table: len(entities(table)))
    return None


class BidsSettings(DataSettings):
    label_column: str | None = None
    """The column of `participants.tsv` that labels each subject. Without it, `events.tsv` labels the time."""
    event_column: str | None = None
    """The column of `events.tsv` that labels each event. By default it is a column with a usual name, such as `label`,
    `trial_type` or `eventType`."""
    tasks: tuple[str, ...] = ()
    """The BIDS tasks to read, such as `[rest]`. By default all tasks are read."""
    sessions: tuple[str, ...] = ()
    """The BIDS sessions to read, such as `["01"]`. By default all sessions are read."""


class BidsListing(Listing[BidsSettings]):
    Settings = BidsSettings

    def recordings(self) -> list[Recording]:
        root = require_folder(self.settings.path, "dataset_description.json and the sub-* folders")
        files = self._files(root)
        problems: list[str] = []
        participants = self._participants(root, problems)
        events = EventRows(self.settings, problems, self.settings.event_column, may_lie_outside=True)
        times = self._acquisition_times(root)
        recordings = []
        unlabelled = []
        for file in files:
            try:
                recording = self._recording(root, file, participants, events)
            except DataError as error:
                events.reject(str(error))
                continue
            if recording is None:
                continue
            if acq_time := times.get(file) or times.get(file.parent.parent):
                recording = recording.model_copy(update={"traits": recording.traits | {"acq_time": acq_time}})
            if recording.label is None and recording.events is None and not self.settings.label_table:
                unlabelled.append(file.name)
            else:
                recordings.append(recording)
        refuse(problems if recordings else problems + events.skipped)

        column = self.settings.label_column
        lack = f"no {column} in participants.tsv" if column else "no events.tsv"
        if not recordings:
            columns = next((row.columns for row in participants.values()), ())
            choices = f": {', '.join(columns)}" if columns else ""
            raise DataError(
                f"data.label_column: the recordings have {lack}. Name the column of participants.tsv to use{choices}."
            )
        if unlabelled:
            self.notes.append(f"Left out {len(unlabelled)} recording(s) with {lack}: {some(unlabelled)}.")
        self.notes += events.notes() + lookalike_notes(recordings, self.settings.labels)
        return recordings

    def _label_column(self) -> str | None:
        """Return the label column of participants.tsv. With a label table, the setting refers to that table instead."""
        return None if self.settings.label_table else self.settings.label_column

    def _files(self, root: Path) -> list[Path]:
        # Search only the subjects' own folders, never derivatives/ or sourcedata/.
        found = [*root.glob("sub-*/eeg/sub-*_eeg.*"), *root.glob("sub-*/ses-*/eeg/sub-*_eeg.*")]
        files = sorted(file for file in found if file.suffix.lower() in SIGNAL_SUFFIXES)
        if not files:
            raise DataError(
                f"data.path: {root} has no recordings named sub-*/[ses-*/]eeg/sub-*_eeg with one of "
                f"{', '.join(SIGNAL_SUFFIXES)}. Name the top folder of a BIDS dataset, signals included."
            )
        for setting, key, chosen in (
            ("tasks", "task", self.settings.tasks),
            ("sessions", "ses", self.settings.sessions),
        ):
            wanted = {name.removeprefix(f"{key}-") for name in chosen}
            present = {entities(file).get(key, "") for file in files} - {""}
            if wanted - present:
                raise DataError(
                    f"data.{setting}: no recording has {key}-{min(wanted - present)}. "
                    f"Choose from: {some(sorted(present), 20) or 'there are none'}."
                )
            files = [file for file in files if not wanted or entities(file).get(key) in wanted]
        return files

    def _read(self, path: Path, *required: str) -> list[Row]:
        # BIDS prescribes the decimal point, so the list `1,2` in one column does not change `1.250` in another.
        return read_table(path, required, encoding=self.settings.encoding, decimal=self.settings.decimal or ".")

    def _participants(self, root: Path, problems: list[str]) -> dict[str, Row]:
        table, column = root / "participants.tsv", self._label_column()
        if not table.is_file():
            if column:
                raise DataError(f"data.label_column: {root} has no participants.tsv. Add one, or label by events.")
            return {}
        rows = self._read(table, "participant_id")
        if column and rows and column.lower() not in rows[0].columns:
            raise DataError(
                f"data.label_column: participants.tsv has no column {column!r}. "
                f"Choose from: {', '.join(rows[0].columns)}."
            )
        participants: dict[str, Row] = {}
        for row in rows:
            subject = "sub-" + row.text("participant_id").removeprefix("sub-")
            first = participants.setdefault(subject, row)
            if _cell(first, column) != _cell(row, column):
                problems.append(f"{row.where}: {subject} has a different {column} at {first.where}. Keep one row.")
        return participants

    def _acquisition_times(self, root: Path) -> dict[Path, str]:
        """Return the `acq_time` of each file in a scans.tsv, and of each session folder in a sessions.tsv."""
        tables = [
            *((table, "session_id") for table in root.glob("sub-*/sub-*_sessions.tsv")),
            *((table, "filename") for level in ("", "ses-*/") for table in root.glob(f"sub-*/{level}sub-*_scans.tsv")),
        ]
        times, unreadable = {}, []
        for table, column in sorted(tables):
            try:
                for row in self._read(table, column):
                    if (path := row.path(column)) and (acq_time := _cell(row, "acq_time")):
                        times[path] = acq_time
            except DataError:
                unreadable.append(table.name)  # These tables are optional, so they must not stop a sweep.
        if unreadable:
            self.notes.append(f"No acq_time was taken from tables that cannot be read: {some(unreadable)}.")
        return times

    def _recording(self, root: Path, file: Path, participants: dict[str, Row], events: EventRows) -> Recording | None:
        subject, column = file.relative_to(root).parts[0], self._label_column()
        participant = participants.get(subject)
        if column and participant is None:
            raise DataError(f"participants.tsv has no row for {subject}. Add one, with n/a to leave the subject out.")
        label = participant and column and _cell(participant, column) and label_in(participant, column, self.settings)
        recording = Recording(
            path=file,
            subject=subject,
            label=label or None,
            site=_cell(participant, "site"),
            bad_channels=self._unusable_channels(find_sidecar(root, file, "channels")),
            traits=participant.traits("participant_id", "site", column or "") if participant else {},
        )
        table = find_sidecar(root, file, "events")
        if table is None:
            return recording
        rows = self._read(table, "onset")
        if not (column or self.settings.label_table):
            return events.attach(recording, rows)
        named = label_column_of(rows[0], self.settings.event_column) if rows else None
        marks = [row for row in rows if marks_bad(_cell(row, named) or "") or (named and marks_boundary(row, named))]
        marked = events.attach(recording, marks)
        return marked and marked.model_copy(update={"events": None})

    def _unusable_channels(self, table: Path | None) -> tuple[str, ...]:
        return tuple(
            row.text("name")
            for row in (self._read(table, "name") if table else ())
            if row.text("status").lower() == "bad" or (_cell(row, "type") or "EEG").upper() != "EEG"
        )


def _cell(row: Row | None, column: str | None) -> str | None:
    text = row.text(column.lower()) if row and column else ""
    return None if text.lower() in ("", NOT_AVAILABLE) else text
