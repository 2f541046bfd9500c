"""Look at every recording before anything is trained, and tell all that is wrong at once."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from datamodules.channels import canonical
from datamodules.cohort import checks
from datamodules.cohort.cohort import GRADES, CheckedRecording, Cohort, labels_in
from datamodules.cohort.copies import components, originals
from datamodules.cohort.labels import relabel
from datamodules.cohort.reading import Reading, read_all
from datamodules.errors import DataError
from datamodules.records import ReadHints, Recording
from datamodules.settings import DataSettings, Task

_CONTROL_NAMES = {
    *("background", "bckg", "c", "clean", "cn", "control", "controls", "false", "hc", "healthy", "interictal"),
    *("negative", "no", "non-seizure", "none", "nonseizure", "normal", "rest"),
}
_FAULTS_SHOWN = 30


@dataclass(frozen=True)
class Surveyed:
    id: str
    recording: Recording
    reading: Reading | None
    faults: tuple[str, ...]
    """Why it cannot be used."""
    doubts: tuple[str, ...]


@dataclass(frozen=True)
class Survey:
    settings: DataSettings
    items: tuple[Surveyed, ...]
    channels: tuple[str, ...]

    def faults(self) -> list[str]:
        return [fault for item in self.items for fault in item.faults]

    def doubts(self) -> list[str]:
        read = [(item, item.reading) for item in self.items if item.reading]
        copies = defaultdict(list)
        for (item, _), original in zip(read, originals([reading for _, reading in read]), strict=True):
            copies[original].append(item.id + (f" (subject {subject})" if (subject := item.recording.subject) else ""))
        return [doubt for item in self.items for doubt in item.doubts] + [
            f"Duplicates: {', '.join(names)} hold the same signal. They are kept on one side of every fold."
            for names in copies.values()
            if len(names) > 1
        ]

    def task(self) -> Task:
        has_events = any(item.recording.events is not None for item in self.items)
        return self.settings.task or ("events" if has_events else "classify")

    def background(self) -> str | None:
        """The label of the time between events. None where that time is left out."""
        named = self.settings.background != "background"
        return self.settings.background if named or self.task() == "events" else None

    def refusals(self) -> list[str]:
        """What would stop a sweep even if every recording were mended."""
        recordings = [item.recording for item in self.items]
        try:
            classes, _ = _classes(recordings, self.task(), self.background(), self.settings)
        except DataError as error:
            return [str(error)]
        having = {name: {r.subject for r in recordings if name in labels_in(r, self.background())} for name in classes}
        return [
            f"Only subject {min(subjects)} has the label {name}, so a split by subject cannot both learn and test it. "
            "Add subjects, or leave it out with data.labels."
            for name, subjects in having.items()
            if len(subjects) == 1
        ]

    def cohort(self, notes: Sequence[str] = ()) -> Cohort:
        """The usable recordings. Refuses where some are not, unless the settings allow leaving them out."""
        settings, faults = self.settings, self.faults()
        usable = [(item, item.reading) for item in self.items if item.reading and not item.faults]
        if faults and not (settings.skip_bad_files and usable):
            more = [f"and {len(faults) - _FAULTS_SHOWN} more: `eegsweep inspect` lists them all."]
            shown = faults[:_FAULTS_SHOWN] + more * (len(faults) > _FAULTS_SHOWN)
            mend = "Mend them, or leave them out with data.skip_bad_files: true." if usable else "Mend them."
            heading = f"{len(self.items) - len(usable)} of {len(self.items)} recordings cannot be used. {mend}"
            raise DataError("\n  ".join([heading, *shown]))
        recordings = [item.recording for item, _ in usable]
        task, background = self.task(), self.background()
        classes, positive = _classes(recordings, task, background, settings)
        if task == "events" and any(recording.events for recording in recordings):
            # Beside recordings with marked events, one that is all background is one in which none was found.
            recordings = [
                r.model_copy(update={"events": r.events or ()}) if r.label == classes[0] else r for r in recordings
            ]
        original = originals([reading for _, reading in usable])
        subjects = sorted({recording.subject for recording in recordings})
        place = {subject: index for index, subject in enumerate(subjects)}
        pairs = [(place[r.subject], place[recordings[o].subject]) for r, o in zip(recordings, original, strict=True)]
        person = components(len(subjects), pairs)
        passed = tuple(
            CheckedRecording(
                id=item.id,
                recording=recording,
                amplitude_uv=checks.amplitude_uv(reading, self.channels),
                original=first,
                person=subjects[person[place[item.recording.subject]]],
                **reading.model_dump(include={"digest", "sfreq", "stop_seconds", "segments"}),
            )
            for (item, reading), recording, first in zip(usable, recordings, original, strict=True)
        )
        rates = sorted({checked.sfreq for checked in passed})
        told = [*notes, *self.doubts()]
        if len(rates) > 1 and not settings.resample_hz:
            told.append(f"Rates run from {rates[0]:g} to {rates[-1]:g} Hz. All are resampled to {rates[0]:g} Hz.")
        if positive and not settings.positive and task != "screen":
            told.append(f"The positive class is taken to be {positive}. data.positive names another.")
        return Cohort(
            recordings=passed,
            task=task,
            classes=classes,
            positive=positive,
            background=background,
            channels=self.channels,
            sfreq=settings.resample_hz or rates[0],
            notes=tuple(told),
            left_out=tuple(faults),
        )


def survey(
    recordings: Sequence[Recording],
    settings: DataSettings,
    *,
    seconds: float,
    channels: tuple[str, ...] | None = None,
    cache: Path | None = None,
) -> Survey:
    """`seconds` is the longest window or clip; `channels` are those that the features fix, if they do."""
    recordings = [_with_hints(recording, settings) for recording in relabel(list(recordings), settings.labels)]
    if not recordings:
        raise DataError(f"data.path: {settings.path} holds no recording that is left in. Check it and data.labels.")
    readings = read_all(recordings, cache)
    channels = channels or _channels(settings, [reading for reading in readings if isinstance(reading, Reading)])
    items = []
    for name, recording, reading in zip(_ids(recordings, settings.path), recordings, readings, strict=True):
        if isinstance(reading, DataError):
            items.append(Surveyed(name, recording, None, (str(reading),), ()))
            continue
        faults = checks.faults(reading, channels, allow_missing=settings.allow_missing_channels, seconds=seconds)
        doubts = (*reading.problems, *(f"{name} {doubt}" for doubt in checks.doubts(reading, channels)))
        items.append(Surveyed(name, recording, reading, tuple(f"{name} {fault}" for fault in faults), doubts))
    return Survey(settings, tuple(items), channels)


def _with_hints(recording: Recording, settings: DataSettings) -> Recording:
    shared = {name: getattr(settings, name) for name in ReadHints.model_fields}
    return recording.model_copy(update={"hints": ReadHints(**shared | recording.hints.model_dump(exclude_none=True))})


def _ids(recordings: Sequence[Recording], path: Path) -> list[str]:
    """Names that stay the same when the data moves."""
    root = path if path.is_dir() and all(recording.path != path for recording in recordings) else path.parent
    names = [(r.path.relative_to(root) if r.path.is_relative_to(root) else Path(r.path.name)) for r in recordings]
    count, seen = Counter(names), Counter[Path]()
    ids = []
    for name in names:
        seen[name] += 1
        ids.append(name.as_posix() + (f"#{seen[name]}" if count[name] > 1 else ""))
    return ids


def _channels(settings: DataSettings, readings: Sequence[Reading]) -> tuple[str, ...]:
    if isinstance(settings.channels, tuple):
        return tuple(dict.fromkeys(map(canonical, settings.channels)))
    # A recording without EEG is reported by name, and has no say in the channels of the others.
    if not (readings := [reading for reading in readings if reading.eeg_channels]):
        return ()
    if settings.channels == "common":
        shared = set.intersection(*({name.lower() for name in reading.eeg_channels} for reading in readings))
        if not shared:
            raise DataError("data.channels: the recordings have no channel in common. List those that you want.")
        return tuple(name for name in readings[0].eeg_channels if name.lower() in shared)
    counts = Counter(frozenset(reading.eeg_channels) for reading in readings)
    # Of two sets that are as common the larger wins, so that a missing channel is told whatever the files' order.
    usual = max(counts, key=lambda names: (counts[names], len(names)))
    return next(reading.eeg_channels for reading in readings if frozenset(reading.eeg_channels) == usual)


def _classes(
    recordings: Sequence[Recording], task: Task, background: str | None, settings: DataSettings
) -> tuple[tuple[str, ...], str | None]:
    if unlabelled := [r for r in recordings if r.label is None and r.events is None]:
        raise DataError(f"{unlabelled[0].path} has no label and no events. Give it one or the other.")
    found = sorted({label for recording in recordings for label in labels_in(recording, background)})
    listed = ", ".join(found)
    spelled: dict[str, str] = {}
    for label in found:
        if (other := spelled.setdefault(label.casefold(), label)) != label:
            raise DataError(
                f"data.labels: {other} and {label} differ only in case. Merge them with "
                f"--set 'data.labels={{{other}: {label}}}', or rename one there if they are two classes."
            )
    if task == "screen":
        if not {"good", "artifact"} <= set(found) <= set(GRADES):
            raise DataError(
                f"data.task: a screener learns the grades good, artifact and, if you have it, middling, "
                f"but the labels are {listed}. Map them with data.labels."
            )
        return GRADES[:2], "good"
    if len(found) < 2:
        raise DataError(f"data.labels: two classes or more are needed, but the data has only {listed or 'none'}.")
    if task == "events" and len(found) > 2:
        raise DataError(
            f"data.task: events of one kind are detected, but the labels are {listed}. Merge with data.labels."
        )
    positive = settings.positive
    if positive is not None and positive not in found:
        positive = settings.labels.get(positive, positive)  # A dataset's own positive class follows its renaming.
    if positive is not None and positive not in found:
        raise DataError(f"data.positive: {positive} is not a label. The labels are {listed}.")
    if positive is None and len(found) == 2:
        outside = {r.label or background for r in recordings if r.events is not None}
        positive = found[0] if found[1].lower() in _CONTROL_NAMES or found[1] in outside else found[1]
    return tuple(sorted(found, key=lambda label: label == positive)), positive
