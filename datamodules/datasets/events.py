"""Events from a table of onsets, durations and labels: a manifest's, BIDS's or SzCORE's."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from datamodules.errors import DataError
from datamodules.messages import some
from datamodules.preparation.segments import end_seconds
from datamodules.readers import open_signal
from datamodules.readers.marks import cut_at, is_boundary, sample_at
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
    """Open a recording, or return None if it is unreadable. The cohort's checks report that later, or skip it."""
    try:
        return open_signal(recording.path, recording.hints.over(defaults))
    except (DataError, OSError):
        return None


def length_seconds(recording: Recording, defaults: ReadHints) -> float | None:
    """Return the time at which the file's last sample ends, gaps included."""
    signal = open_header(recording, defaults)
    return None if signal is None else end_seconds(signal)


def marks_bad(label: str) -> bool:
    """Whether a label marks bad signal by MNE's convention, as `BAD`, `BAD_muscle` and `bad blink` do."""
    return re.match(r"bad(?![a-z])", label, re.IGNORECASE) is not None


def is_background(label: str, settings: DataSettings) -> bool:
    return label.casefold() in ("bckg", settings.background.casefold())


def within_recording(event: Event, where: str, recording: Recording, length: float | None) -> Event:
    """Trim an event to the file. Raises `DataError` if it lies outside the file, or runs well past its end."""
    late = length is not None and (event.start_seconds >= length or event.stop_seconds > length + OVERSHOOT_SECONDS)
    if late or (inside := cut_to(event, length)) is None:
        lasts = "" if length is None else f", which lasts {length:g} s"
        raise DataError(
            f"{where}: the event from {event.start_seconds:g} to {event.stop_seconds:g} s lies outside "
            f"{recording.path.name}{lasts}. Give times in seconds from the start of the file."
        )
    return inside


def cut_to(event: Event, length: float | None) -> Event | None:
    """Return the part of the event that lies within a recording of this length, or None."""
    start, stop = max(event.start_seconds, 0.0), min(event.stop_seconds, math.inf if length is None else length)
    return event.model_copy(update={"start_seconds": start, "stop_seconds": stop}) if start < stop else None


def label_column_of(row: Row, chosen: str | None = None) -> str | None:
    return next((name for name in ((chosen.lower(),) if chosen else LABEL_COLUMNS) if name in row.columns), None)


def marks_boundary(row: Row, label_column: str | None) -> bool:
    """Whether the row is a discontinuity. EEGLAB exports its event types, such as `boundary`, in the column `value`."""
    return is_boundary(row.text(label_column or "")) or row.text("value").lower() == "boundary"


@dataclass
class EventRows:
    """Turns rows into a recording's events, and gathers what is wrong with them across a whole dataset."""

    settings: DataSettings
    problems: list[str]
    label_column: str | None = None
    may_lie_outside: bool = False
    """Whether events may lie outside the recording, as in BIDS, where one table can serve several recordings."""
    markers: int = 0
    cut: list[str] = field(default_factory=list)
    outside: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)

    def attach(self, recording: Recording, rows: Sequence[Row]) -> Recording | None:
        """Return the recording with the events in `rows`, or None if any row has a problem."""
        faults: list[str] = []
        timed: dict[Event | int, tuple[Event, str]] = {}
        for at, row in enumerate(rows):
            try:
                if (event := self._event(row)) is not None:
                    # A table may repeat an event for each channel that shows it.
                    timed[event if {"channel", "channels"} & set(row.columns) else at] = (event, row.where)
            except DataError as error:
                faults.append(str(error))
        boundaries = [event for event, _ in timed.values() if is_boundary(event.label)]
        others = [(event, where) for event, where in timed.values() if not is_boundary(event.label)]
        bad = [event for event, _ in others if marks_bad(event.label)]
        labelled = [(event, where) for event, where in others if not marks_bad(event.label)]
        signal = open_header(recording, self.settings) if labelled or boundaries else None
        events = self._within(labelled, recording, end_seconds(signal) if signal else None, faults)
        if faults:
            self.reject(*faults)
            return None
        if signal:
            # An empty bad stretch ends a segment, and loses no sample.
            runs = cut_at(signal, (sample_at(signal, event.start_seconds) for event in boundaries)).runs
            unknown = sorted(set(runs) - set(signal.runs))
            bad += [Event(start_seconds=seconds, stop_seconds=seconds, label="boundary") for _, seconds in unknown]
        return recording.model_copy(update={"events": events, "bad_stretches": (*recording.bad_stretches, *bad)})

    def reject(self, *faults: str) -> None:
        """Record one recording's problems. They stop the listing, or become notes if `skip_bad_files` is set."""
        (self.skipped if self.settings.skip_bad_files else self.problems).extend(faults)

    def notes(self) -> list[str]:
        notes = [f"Left out a recording: {fault}" for fault in dict.fromkeys(self.skipped)]
        if self.markers:
            notes.append(f"Left out {self.markers} event(s) whose duration is 0, or whose times or label are n/a.")
        if self.cut:
            notes.append(
                f"Trimmed {len(self.cut)} event(s) to the start or the end of their recording: {some(self.cut)}."
            )
        if self.outside:
            notes.append(f"Left out {len(self.outside)} event(s) outside their recording: {some(self.outside)}.")
        return notes

    def _within(
        self, labelled: Sequence[tuple[Event, str]], recording: Recording, length: float | None, faults: list[str]
    ) -> tuple[Event, ...]:
        # If most events start after the recording ends, their times are probably in milliseconds or samples.
        late = sum(length is not None and event.start_seconds >= length for event, _ in labelled)
        is_lenient = self.may_lie_outside and 2 * late <= len(labelled)
        events = []
        for event, where in labelled:
            try:
                inside = cut_to(event, length) if is_lenient else within_recording(event, where, recording, length)
            except DataError as error:
                faults.append(str(error))
                continue
            if inside is None:
                self.outside.append(recording.path.name)
                continue
            if event.start_seconds < 0 or event.stop_seconds > inside.stop_seconds + OVERSHOOT_SECONDS:
                self.cut.append(recording.path.name)
            events.append(inside)
        return tuple(sorted(events, key=lambda event: event.start_seconds))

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
        if marks_boundary(row, label_column) and (onset := row.number("onset")) is not None:
            # A boundary's duration, if it has one, refers to the signal that was removed, so it is ignored.
            return Event(start_seconds=onset, stop_seconds=onset, label="boundary")
        if NOT_AVAILABLE in (label.lower(), row.text("onset").lower(), row.text(end_column).lower()):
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
