"""Check every recording before anything is trained, and report all the problems at once."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from datamodules.channels import rows_of
from datamodules.cohort import checks
from datamodules.cohort.choosing import choose_channels, reference_notes, unused_notes
from datamodules.cohort.cohort import CheckedRecording, Cohort, classes_of, labels_in
from datamodules.cohort.copies import components, originals
from datamodules.cohort.label_table import with_label_table
from datamodules.cohort.labels import relabel
from datamodules.cohort.order import in_order
from datamodules.cohort.reading import Reading, read_all
from datamodules.cohort.targets import TARGETS
from datamodules.errors import DataError
from datamodules.readers.overruling import unused_hint
from datamodules.records import Recording
from datamodules.settings import DataSettings, Task

_FAULTS_SHOWN = 30


@dataclass(frozen=True)
class Surveyed:
    id: str
    recording: Recording
    reading: Reading | None
    faults: tuple[str, ...]
    """The reasons why the recording cannot be used."""
    doubts: tuple[str, ...]


@dataclass(frozen=True)
class Survey:
    settings: DataSettings
    items: tuple[Surveyed, ...]
    channels: tuple[str, ...]
    remarks: tuple[str, ...] = ()
    mismatches: tuple[str, ...] = ()
    """Warnings about rows and recordings that the label table could not match or label."""
    features_fix_channels: bool = False
    also: tuple[str, ...] = ()
    """Additional channels that only some trials use."""

    def faults(self) -> list[str]:
        return [fault for item in self.items for fault in item.faults]

    def readings(self) -> list[Reading]:
        return [item.reading for item in self.items if item.reading]

    def doubts(self) -> list[str]:
        found = [*self.mismatches, *(doubt for item in self.items for doubt in item.doubts)]
        for copies in self._copies:
            names = ", ".join(map(_with_subject, copies))
            found.append(
                f"Duplicates: {names} hold the same signal. They are kept together in every fold, so that they cannot "
                "leak from training to testing."
            )
        return found

    def notes(self) -> list[str]:
        """Return notes on what was inferred or left out. These are not problems."""
        advice = (
            "The features use a fixed set of channels that does not include them"
            if self.features_fix_channels
            else "To use them, list them in data.channels"
        )
        return [*self.remarks, *unused_notes(self.readings(), (*self.channels, *self.also), advice)]

    @cached_property
    def _originals(self) -> list[int]:
        return originals(self.readings())

    @property
    def _copies(self) -> list[list[Surveyed]]:
        """The groups of recordings that contain the same signal."""
        groups = defaultdict(list)
        for item, original in zip((item for item in self.items if item.reading), self._originals, strict=True):
            groups[original].append(item)
        return [group for group in groups.values() if len(group) > 1]

    def task(self) -> Task:
        has_events = any(item.recording.events is not None for item in self.items)
        return self.settings.task or ("events" if has_events else "classify")

    def background(self) -> str | None:
        """Return the label of the time between events, or None if that time is left out."""
        named = self.settings.background != "background"
        return self.settings.background if named or TARGETS[self.task()].have_background else None

    def refusals(self) -> list[str]:
        """Return the problems that would stop a sweep even if every recording were usable."""
        recordings = [item.recording for item in self.items]
        try:
            classes, _ = classes_of(recordings, self.task(), self.background(), self.settings)
        except DataError as error:
            return [str(error)]
        read = [item.recording for item in self.items if item.reading]
        person = _people(read, self._originals)
        found = []
        for name in classes:
            subjects = {one.subject for one in recordings if name in labels_in(one, self.background())}
            if len({person.get(subject, subject) for subject in subjects}) == 1:
                with_copies = " (and its duplicates)" if len(subjects) > 1 else ""
                found.append(
                    f"Only subject {min(subjects)}{with_copies} has the label {name}, so a split by subject cannot "
                    "put it in both the training and the test set. Add subjects, or leave the label out with "
                    "data.labels."
                )
        return found

    def cohort(
        self, notes: Sequence[str] = (), given_classes: tuple[tuple[str, ...], str | None] | None = None
    ) -> Cohort:
        """Return the cohort of usable recordings. An unusable one is an error, unless `skip_bad_files` is set.

        `given_classes` holds a trained model's classes and its positive class. The cohort may lack some of them.
        """
        settings = self.settings
        usable = [(item, item.reading) for item in self.items if item.reading and not item.faults]
        if self.faults() and not (settings.skip_bad_files and usable):
            raise self._unusable(len(usable))
        recordings = [item.recording for item, _ in usable]
        task, background = self.task(), self.background()
        classes, positive = given_classes or classes_of(recordings, task, background, settings)
        if TARGETS[task].have_background and any(recording.events for recording in recordings):
            recordings = [_as_reviewed(recording, classes[0]) for recording in recordings]
        order, recordings, about_order = in_order([item.id for item, _ in usable], recordings, settings)
        original = originals([reading for _, reading in usable]) if self.faults() else self._originals
        person = _people(recordings, original)
        passed = tuple(
            CheckedRecording(
                id=item.id,
                recording=recording,
                amplitude_uv=checks.amplitude_uv(reading, self.channels),
                interpolated=checks.interpolated(
                    reading, (*self.channels, *self.also), interpolate=settings.interpolate
                ).rebuilt,
                original=first,
                person=person[recording.subject],
                **reading.model_dump(include={"digest", "sfreq", "stop_seconds", "segments"}),
            )
            for (item, reading), recording, first in zip(usable, recordings, original, strict=True)
        )
        rates = sorted({checked.sfreq for checked in passed})
        told = [*notes, *self.notes(), *self.doubts(), *about_order]
        if len(rates) > 1 and not settings.resample_hz:
            told.append(
                f"Sampling rates range from {rates[0]:g} to {rates[-1]:g} Hz. All recordings are resampled to "
                f"{rates[0]:g} Hz."
            )
        if positive and not settings.positive and TARGETS[task].ask_for_positive:
            told.append(f"The positive class is assumed to be {positive}. To choose another, set data.positive.")
        return Cohort(
            recordings=passed,
            task=task,
            classes=classes,
            positive=positive,
            background=background,
            channels=self.channels,
            sfreq=settings.resample_hz or rates[0],
            notes=tuple(told),
            left_out=tuple(self.faults()),
            order=order,
        )

    def _unusable(self, usable: int) -> DataError:
        faults = self.faults()
        fix = "Fix them, or leave them out with data.skip_bad_files: true." if usable else "Fix them."
        lines = [f"{len(self.items) - usable} of {len(self.items)} recordings cannot be used. {fix}"]
        lines += faults[:_FAULTS_SHOWN]
        if len(faults) > _FAULTS_SHOWN:
            lines.append(f"and {len(faults) - _FAULTS_SHOWN} more: `eegsweep inspect` lists them all.")
        return DataError("\n  ".join(lines))


def survey(
    recordings: Sequence[Recording],
    settings: DataSettings,
    *,
    seconds: float,
    channels: tuple[str, ...] | None = None,
    cache: Path | None = None,
    kept: tuple[str, ...] = (),
    stored: Mapping[str, Recording] | None = None,
    also: tuple[str, ...] = (),
) -> Survey:
    """Read and check every recording.

    `seconds` is the length of the longest window or clip. `channels` are the channels that the features require, if
    any. When a sweep is resumed, `kept` holds its channels and `stored` its recordings by id. `also` lists channels
    that some trials use, which every recording must therefore have.
    """
    labelled = with_label_table(recordings, settings)
    recordings = [_with_hints(recording, settings) for recording in relabel(labelled.recordings, settings.labels)]
    recordings, unlabelled = TARGETS[settings.task or "classify"].checked(recordings, settings)
    if not recordings:
        raise DataError(f"data.path: no recording in {settings.path} is left to use. Check the path and data.labels.")
    readings = read_all(recordings, cache)
    read = [reading for reading in readings if isinstance(reading, Reading)]
    fixed = bool(channels)
    channels = channels or choose_channels(settings, read, kept)
    needed = tuple(dict.fromkeys((*channels, *also)))
    readings = _with_segments_of(needed, recordings, readings, cache)
    for_others = _hints_for_others(read)
    items = []
    for name, recording, reading in zip(_ids(recordings, settings.path), recordings, readings, strict=True):
        if isinstance(reading, DataError):
            items.append(Surveyed(name, recording, None, (str(reading),), ()))
            continue
        if (earlier := (stored or {}).get(name)) and not set(reading.empty.values()) <= set(earlier.bad_channels):
            # Earlier releases did not mark empty channels. Resume their sweeps that way, so that trials stay
            # comparable.
            reading = reading.model_copy(update={"offered": reading.offered | reading.empty, "empty": {}})
        recording = reading.marked(recording)
        faults = checks.faults(
            reading,
            needed,
            allow_missing=settings.allow_missing_channels,
            seconds=seconds,
            interpolate=settings.interpolate,
        )
        doubts = (
            *(f"{name}: {problem}" for problem in reading.problems if unused_hint(problem) not in for_others),
            *(f"{name} {doubt}" for doubt in checks.doubts(reading, needed, interpolate=settings.interpolate)),
        )
        items.append(Surveyed(name, recording, reading, tuple(f"{name} {fault}" for fault in faults), doubts))
    remarks = [
        f"data.{hint} was not used for {count} file(s) that state a different value. To use it for them too, pass "
        f"--overrule {hint}."
        for hint, count in for_others.items()
    ]
    remarks += reference_notes(settings, read, channels)
    return Survey(
        settings, tuple(items), channels, (*labelled.notes, *remarks), (*labelled.doubts, *unlabelled), fixed, also
    )


def _with_segments_of(
    channels: Sequence[str], recordings: Sequence[Recording], readings: list[Reading | DataError], cache: Path | None
) -> list[Reading | DataError]:
    """Read a recording again if missing values split `channels` into other segments than they split all its EEG."""

    def differs(reading: Reading) -> bool:
        used, eeg = (set(rows_of(reading.offered, names)) for names in (channels, reading.eeg_channels))
        return not (used ^ eeg).isdisjoint(reading.incomplete)

    places = [at for at, one in enumerate(readings) if isinstance(one, Reading) and one.incomplete and differs(one)]
    again = dict(zip(places, read_all([recordings[at] for at in places], cache, channels), strict=True))
    return [again.get(at, reading) for at, reading in enumerate(readings)]


def _hints_for_others(readings: Sequence[Reading]) -> dict[str, int]:
    """Count the files that contradict each hint, for hints that only some files contradict, as with mixed formats."""
    counts = Counter(unused_hint(problem) for reading in readings for problem in reading.problems)
    return {hint: count for hint, count in counts.items() if hint and count < len(readings)}


def _with_subject(item: Surveyed) -> str:
    return f"{item.id} (subject {item.recording.subject})" if item.recording.subject else item.id


def _as_reviewed(recording: Recording, background: str) -> Recording:
    """In a cohort with marked events, treat a recording labelled as background as one that has no events."""
    if recording.label != background:
        return recording
    return recording.model_copy(update={"events": recording.events or ()})


def _people(recordings: Sequence[Recording], original: Sequence[int]) -> dict[str, str]:
    """Map each subject to the first of the subjects that it shares a duplicate recording with, or to itself."""
    subjects = sorted({recording.subject for recording in recordings})
    place = {subject: index for index, subject in enumerate(subjects)}
    places = [place[recording.subject] for recording in recordings]
    pairs = [(own, places[first]) for own, first in zip(places, original, strict=True)]
    return {subject: subjects[first] for subject, first in zip(subjects, components(len(subjects), pairs), strict=True)}


def _with_hints(recording: Recording, settings: DataSettings) -> Recording:
    return recording.model_copy(update={"hints": recording.hints.over(settings)})


def _ids(recordings: Sequence[Recording], path: Path) -> list[str]:
    """Return ids for the recordings that stay the same when the data is moved."""
    root = path if path.is_dir() and all(recording.path != path for recording in recordings) else path.parent
    names = [(r.path.relative_to(root) if r.path.is_relative_to(root) else Path(r.path.name)) for r in recordings]
    count, seen = Counter(names), Counter[Path]()
    ids = []
    for name in names:
        seen[name] += 1
        ids.append(name.as_posix() + (f"#{seen[name]}" if count[name] > 1 else ""))
    return ids
