"""Events from a table of onsets, durations and labels: a manifest's, BIDS's or SzCORE's."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from datamodules.errors import DataError
from datamodules.preparation.segments import end_seconds
from datamodules.readers import open_signal
from datamodules.readers.signal import Signal
from datamodules.readers.tables import Row
from datamodules.records import Event, ReadHints, Recording
from datamodules.settings import DataSettings

LABEL_COLUMNS = ("label", "trial_type", "eventtype", "event_type", "description", "value")
STOP_COLUMNS = ("stop_seconds", "stop", "end")
NOT_AVAILABLE = "n/a"
# People round times to whole seconds, so an event that runs to the end may overshoot it a little.
OVERSHOOT_SECONDS = 0.5


def open_header(recording: Recording, defaults: ReadHints) -> Signal | None:
    """None for an unreadable file. The cohort's checks name it later, where `skip_bad_files` can leave it out."""
    try:
        return open_signal(recording.path, recording.hints.over(defaults))
    except (DataError, OSError):
        return None


def length_seconds(recording: Recording, defaults: ReadHints) -> float | None:
    """When the file's last sample ends, gaps included."""
    signal = open_header(recording, defaults)
    return None if signal is None else end_seconds(signal)


def marks_bad(label: str) -> bool:
    """MNE's convention: `BAD`, `BAD_muscle`, `bad blink`."""
    return re.match(r"bad(?![a-z])", label, re.IGNORECASE) is not None


def is_background(label: str, settings: DataSettings) -> bool:
    return label.casefold() in ("bckg", settings.background.casefold())


def within_recording(event: Event, where: str, recording: Recording, length: float | None) -> Event:
    """The event, cut to the end of the file if it overshoots by a rounding error."""
    late = length is not None and (event.start_seconds >= length or event.stop_seconds > length + OVERSHOOT_SECONDS)
    if event.start_seconds < 0 or late:
        lasts = "" if length is None else f", which lasts {length:g} s"
        raise DataError(
            f"{where}: the event from {event.start_seconds:g} to {event.stop_seconds:g} s lies outside "
            f"{recording.path.name}{lasts}. Give times in seconds from the start of the file."
        )
    return event if length is None else event.model_copy(update={"stop_seconds": min(event.stop_seconds, length)})


def label_column_of(row: Row, chosen: str | None = None) -> str | None:
    return next((name for name in ((chosen.lower(),) if chosen else LABEL_COLUMNS) if name in row.columns), None)


@dataclass
class EventRows:
    """Turns rows into a recording's events, and gathers what is wrong with them across a whole dataset."""

    settings: DataSettings
    problems: list[str]
    label_column: str | None = None
    markers: int = 0

    def attach(self, recording: Recording, rows: Sequence[Row]) -> Recording:
        timed: list[tuple[Event, str]] = []
        for row in rows:
            try:
                if (event := self._event(row)) is not None:
                    timed.append((event, row.where))
            except DataError as error:
                self.problems.append(str(error))
        bad = tuple(event for event, _ in timed if marks_bad(event.label))
        labelled = [(event, where) for event, where in timed if not marks_bad(event.label)]
        length = length_seconds(recording, self.settings) if labelled else None
        events = []
        for event, where in labelled:
            try:
                events.append(within_recording(event, where, recording, length))
            except DataError as error:
                self.problems.append(str(error))
        events.sort(key=lambda event: event.start_seconds)
        return recording.model_copy(update={"events": tuple(events), "bad_stretches": recording.bad_stretches + bad})

    def notes(self) -> list[str]:
        if not self.markers:
            return []
        return [f"Left out {self.markers} event(s) whose duration is 0 or n/a, or whose label is n/a."]

    def _event(self, row: Row) -> Event | None:
        label_column = label_column_of(row, self.label_column)
        end_column = next((name for name in ("duration", *STOP_COLUMNS) if name in row.columns), None)
        if label_column is None or end_column is None:
            wanted = "duration" if label_column else self.label_column or "label (or trial_type, or eventType)"
            table = row.where.rpartition(",")[0]
            raise DataError(f"{table}: there is no column {wanted}. The columns are: {', '.join(row.columns)}.")
        label = row.text(label_column)
        if is_background(label, self.settings):
            return None
        if NOT_AVAILABLE in (label.lower(), row.text(end_column).lower()):
            self.markers += 1
            return None
        start, end = row.number("onset"), row.number(end_column)
        if start is None or end is None or not label:
            blank = "onset" if start is None else end_column if end is None else label_column
            raise DataError(f"{row.where}: {blank} is blank. Fill it in, or delete the row.")
        stop = start + end if end_column == "duration" else end
        if stop < start:
            raise DataError(
                f"{row.where}: the event ends ({stop:g} s) before it starts ({start:g} s). Correct its {end_column}."
            )
        if stop == start:
            self.markers += 1
            return None
        return Event(start_seconds=start, stop_seconds=stop, label=label)
