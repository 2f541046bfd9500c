"""Summarise what was read from the data, and list every problem found."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from datamodules.cohort import checks
from datamodules.cohort.choosing import unused_channels
from datamodules.cohort.cohort import labels_in
from datamodules.cohort.reading import Reading
from datamodules.cohort.survey import Survey, Surveyed
from datamodules.messages import FAULTS_OF_A_KIND, grouped
from datamodules.records import Frozen
from infra.workspace import Workspace
from sweeps.errors import Refused
from sweeps.intake.targets import survey_target


class Inspected(Frozen):
    """One recording. `std_uv` and `native_sfreq` have an entry for each of `channels`."""

    id: str
    path: str
    subject: str | None
    label: str | None
    events: int | None
    channels: tuple[str, ...]
    """The name of every signal, as the file spells it."""
    eeg_channels: tuple[str, ...]
    """The channels that count as EEG, under the names that a spec uses."""
    sfreq: float
    native_sfreq: tuple[float, ...]
    samples: int
    """The number of samples per channel in the whole file."""
    seconds: float
    """The usable duration. It excludes gaps, bad stretches and any time that a manifest leaves out."""
    segments: int
    """The number of continuous segments, such as epochs, that make up `seconds`."""
    std_uv: tuple[float | None, ...]
    amplitude_uv: float
    usable: bool


class Inspection(Frozen):
    dataset: str
    recordings: tuple[Inspected, ...]
    """The recordings that could be read. `problems` names the others."""
    unreadable: int
    classes: dict[str, tuple[str, ...]]
    """The subjects of each class."""
    channels: tuple[str, ...]
    """The channels that a sweep would use."""
    left_out_channels: tuple[str, ...]
    """The signals and columns that a sweep would not use."""
    problems: tuple[str, ...]
    blocking: tuple[str, ...]
    """The entries of `problems` that would stop a sweep."""
    notes: tuple[str, ...]
    """What was inferred about the data."""


def inspect(
    targets: Sequence[str], workspace: Workspace, *, overrides: Mapping[str, Any], data: Path | None = None
) -> Inspection:
    """Inspect the targets. Problems are returned in the result; `Refused` is raised if no recording can be read."""
    target = survey_target(targets, overrides, data, workspace)
    surveyed = target.survey
    recordings = tuple(_inspected(item, item.reading) for item in surveyed.items if item.reading)
    if not recordings:
        raise Refused("\n".join(grouped(surveyed.faults(), shown=FAULTS_OF_A_KIND)))
    blocking = [*target.problems]
    if not surveyed.settings.skip_bad_files or not any(recording.usable for recording in recordings):
        blocking += surveyed.faults()
    pickable, others = unused_channels(surveyed.readings(), surveyed.channels)
    return Inspection(
        dataset=surveyed.settings.dataset,
        recordings=recordings,
        unreadable=len(surveyed.items) - len(recordings),
        classes=_classes(surveyed),
        channels=surveyed.channels,
        left_out_channels=(*pickable, *others),
        problems=tuple(dict.fromkeys([*target.problems, *target.doubts, *surveyed.faults(), *surveyed.doubts()])),
        blocking=tuple(dict.fromkeys(blocking)),
        notes=(*target.notes, *surveyed.notes()),
    )


def _inspected(item: Surveyed, reading: Reading) -> Inspected:
    recording = item.recording
    return Inspected(
        id=item.id,
        path=str(recording.path),
        subject=recording.subject or None,
        label=recording.label,
        events=None if recording.events is None else len(recording.events),
        seconds=reading.seconds,
        segments=len(reading.segments),
        amplitude_uv=checks.amplitude_uv(reading, reading.eeg_channels),
        usable=not item.faults,
        **reading.model_dump(include={"channels", "eeg_channels", "sfreq", "native_sfreq", "samples", "std_uv"}),
    )


def _classes(surveyed: Survey) -> dict[str, tuple[str, ...]]:
    if surveyed.task() == "regress":
        return {}
    subjects: dict[str, set[str]] = defaultdict(set)
    for recording in (item.recording for item in surveyed.items if item.reading):
        background = None if recording.events is None else surveyed.background()
        for label in labels_in(recording, background):
            subjects[label] |= {recording.subject} - {""}
    return {label: tuple(sorted(subjects[label])) for label in sorted(subjects)}
