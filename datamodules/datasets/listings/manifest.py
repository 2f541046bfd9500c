"""Recordings listed in a table: one row for each file, or for each segment of a file."""

from collections import defaultdict
from pathlib import Path

from datamodules.cohort.labels import lookalike_notes
from datamodules.cohort.targets import are_numbers, label_in
from datamodules.datasets.annotations import annotations_from, chosen_events, with_annotations
from datamodules.datasets.events import EventRows, open_header
from datamodules.datasets.listings import Listing
from datamodules.errors import DataError, NoLabels
from datamodules.messages import refuse, some
from datamodules.readers import edf
from datamodules.readers.tables import Row, read_table
from datamodules.records import ReadHints, Recording, Unit
from datamodules.settings import DataSettings

# Case folding turns the micro sign into the Greek letter, so one entry serves both.
UNITS: dict[str, Unit] = {"v": "V", "mv": "mV", "uv": "uV", "\u03bcv": "uV", "microv": "uV", "nv": "nV"}
FILE_COLUMNS = ("path", "file")
OWN_COLUMNS = ("path", "subject", "label", "events", "start_seconds", "stop_seconds", "site", "sfreq", "unit")


class ManifestSettings(DataSettings):
    subject_column: str | None = None
    """The manifest's column of ids, if it is not named `subject`. With a `label_table`, it is that table's column."""
    label_column: str | None = None
    """The manifest's column of labels, if it is not named `label`. With a `label_table`, it is that table's column."""
    annotations: tuple[str, ...] = ()
    """Take events from the files' own annotations that have these labels or match these glob patterns, as in `[seizure,
    "sz_*"]`. Letter case is ignored."""


class ManifestListing(Listing[ManifestSettings]):
    Settings = ManifestSettings

    def recordings(self) -> list[Recording]:
        table = self._table()
        subject, label = columns_of(self.settings)
        rows = self._read(table, ("path", subject) if label == "label" else ("path", subject, label))
        if not rows:
            raise DataError(f"data.path: {table} lists no recordings. Add a row for each file.")
        labelled = any(row.text(label) for row in rows)
        has_events = self.settings.annotations or any(row.text("events") for row in rows)
        if not (labelled or has_events or self.settings.label_table):
            raise NoLabels(
                f"data.path: {table.name} gives no labels (its columns are {', '.join(rows[0].columns)}). "
                "Fill in a column label or events, or set data.label_column, data.label_table or data.annotations."
            )

        # A score is often missing for some subjects, whereas a blank class is more likely a mistake.
        may_lack = self.settings.task == "regress" or (not has_events and are_numbers([r.text(label) for r in rows]))
        problems: list[str] = []
        listed: list[tuple[Row, Recording]] = []
        for row in rows:
            try:
                listed.append((row, _recording(row, subject, label, self.settings)))
            except DataError as error:
                problems.append(str(error))
            if labelled and not (may_lack or row.text(label) or row.text("events") or self.settings.annotations):
                problems.append(f"{row.where}: label is blank. Give a label or an events file, or delete the row.")
        recordings = self._with_events(listed, {_resolved(row, "path") for row in rows}, problems)
        refuse(problems)

        if self.settings.annotations:
            recordings = with_annotations(recordings, self.settings.annotations, self.settings, self.notes)
        self.notes += lookalike_notes(recordings, self.settings.labels)
        if self.settings.label_table and not has_events:
            return recordings
        if may_lack and (lacking := dict.fromkeys(r.subject for r in recordings if r.label is None)):
            self.notes.append(f"Left out because they have no {label} in {table.name}: {some(lacking, 20)}.")
            recordings = [recording for recording in recordings if recording.label is not None]
        if blank := [r.path.name for r in recordings if r.label is None and r.events is None]:
            self.notes.append(
                f"Assumed that the {len(blank)} recording(s) with no events file have no events: {some(blank)}."
            )
        return [r if r.label or r.events is not None else r.model_copy(update={"events": ()}) for r in recordings]

    def _table(self) -> Path:
        path = self.settings.path
        candidates = [path / f"manifest.{suffix}" for suffix in ("csv", "tsv", "xlsx")] if path.is_dir() else [path]
        found = [candidate for candidate in candidates if candidate.is_file()]
        if len(found) != 1:
            cause = f"holds {len(found) or 'no'} tables named manifest" if path.is_dir() else "does not exist"
            raise DataError(f"data.path: {path} {cause}. Name a table with the columns path, subject and label.")
        return found[0]

    def _read(self, path: Path, required: tuple[str, ...]) -> list[Row]:
        return read_table(path, required, encoding=self.settings.encoding, decimal=self.settings.decimal)

    def _with_events(
        self, listed: list[tuple[Row, Recording]], files: set[Path | None], problems: list[str]
    ) -> list[Recording]:
        events = EventRows(self.settings, problems)
        tables: dict[Path, dict[Path | None, list[Row]]] = {}
        users: dict[Path, set[Path]] = defaultdict(set)
        recordings = []
        for row, recording in listed:
            path = _resolved(row, "events")
            if not row.text("events"):
                recordings.append(recording)
            elif path is None or not path.is_file():
                problems.append(
                    f"{row.where}: the events file {row.text('events')!r} does not exist. "
                    "Give its path, relative to the table."
                )
            elif path.name.lower().endswith(edf.SUFFIXES):
                recordings.append(self._with_edf_events(recording, path, problems))
            else:
                if path not in tables:
                    tables[path] = self._events_by_file(path, files, problems)
                users[path].add(file := recording.path.resolve())
                own = [*tables[path].get(None, ()), *tables[path].get(file, ())]
                recordings += filter(None, [events.attach(recording, own)])
        if not problems:
            problems += [
                f"{rows[0].where}: the manifest's row for {file.name} does not name {path.name}. Add it to that row's "
                "events column."
                for path, by_file in tables.items()
                for file, rows in by_file.items()
                if file is not None and file not in users[path]
            ]
        if not recordings:
            problems += events.skipped
        self.notes += events.notes()
        return recordings

    def _with_edf_events(self, recording: Recording, path: Path, problems: list[str]) -> Recording:
        try:
            found = annotations_from(path, recording, open_header(recording, self.settings))
        except DataError as error:
            problems.append(str(error))
            return recording
        chosen = chosen_events(found, self.settings.annotations or ["*"], self.settings)
        return recording.model_copy(update={"events": tuple(e for e in chosen if e.stop_seconds > e.start_seconds)})

    def _events_by_file(self, path: Path, files: set[Path | None], problems: list[str]) -> dict[Path | None, list[Row]]:
        """Group an events table's rows by the recording they name. Without a column for that, the key is None."""
        try:
            rows = self._read(path, ("onset",))
        except DataError as error:
            problems.append(str(error))
            return {}
        by_file: dict[Path | None, list[Row]] = defaultdict(list)
        for row in rows:
            column = next((name for name in FILE_COLUMNS if name in row.columns), None)
            file = _resolved(row, column) if column else None
            if column and (file is None or file not in files):
                problems.append(
                    f"{row.where}: {column} {row.text(column)!r} names no file in the manifest. "
                    f"Give the recording's path, relative to {path.name}."
                )
            else:
                by_file[file].append(row)
        return by_file


def _resolved(row: Row, column: str) -> Path | None:
    """Return the absolute path in a cell, so that tables can be compared. Returns None for a blank or invalid cell."""
    try:
        path = row.path(column)
        return path.resolve() if path else None
    except (DataError, OSError, ValueError):
        return None


def columns_of(settings: DataSettings) -> tuple[str, str]:
    """Return the names of the manifest's subject column and label column."""
    if settings.label_table:
        return "subject", "label"
    return settings.subject_column or "subject", settings.label_column or "label"


def _recording(row: Row, subject_column: str, label_column: str, settings: DataSettings) -> Recording:
    path, subject = row.path("path"), row.text(subject_column)
    start, stop, sfreq = row.number("start_seconds") or 0.0, row.number("stop_seconds"), row.number("sfreq")
    unit = row.text("unit")
    faults = []
    if path is None:
        faults.append("path is blank; name the recording's file")
    if not subject:
        faults.append("subject is blank; give the subject's id")
    if start < 0:
        faults.append(f"start_seconds is {start:g}; count from the start of the file")
    if stop is not None and stop <= start:
        faults.append(f"stop_seconds ({stop:g}) must come after start_seconds ({start:g})")
    if sfreq is not None and sfreq <= 0:
        faults.append(f"sfreq is {sfreq:g}; give the rate in Hz, or leave it blank")
    if unit and unit.casefold() not in UNITS:
        faults.append(f"unit is {unit!r}; use V, mV, uV or nV")
    if faults or path is None:
        raise DataError(f"{row.where}: {', and '.join(faults)}.")
    return Recording(
        path=path,
        subject=subject,
        label=label_in(row, label_column, settings) or None,
        start_seconds=start,
        stop_seconds=stop,
        site=row.text("site") or None,
        hints=ReadHints(sfreq=sfreq, unit=UNITS.get(unit.casefold())),
        traits=row.traits(*OWN_COLUMNS, subject_column, label_column),
    )
