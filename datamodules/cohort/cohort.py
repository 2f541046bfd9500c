"""The recordings that a sweep trains on, with their labels."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ConfigDict, Field

from datamodules.cohort.order import Order, natural_key
from datamodules.cohort.targets import TARGETS, Outputs
from datamodules.errors import DataError
from datamodules.preparation.cache import key_of, reading_of
from datamodules.records import Frozen, Recording
from datamodules.settings import DataSettings, Task
from eegsweep_settings import later_setting

UNLABELLED = -1


class CheckedRecording(Frozen):
    """A recording that passed the checks."""

    # An alias is the name under which workspaces store a field.
    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    id: str
    recording: Recording
    digest: str
    sfreq: float
    stop_seconds: float
    segments: tuple[tuple[float, float], ...] = Field(validation_alias="stretches", serialization_alias="stretches")
    """The start and the length, in seconds, of each continuous segment."""
    amplitude_uv: float
    original: int
    """The index in the cohort of the first recording that contains the same signal."""
    person: str
    """The unit that folds split: the subject's id, or the first id among subjects with duplicate recordings."""
    interpolated: tuple[str, ...] = later_setting(())
    """The electrodes that `data.interpolate` rebuilds."""

    @property
    def seconds(self) -> float:
        return sum(length for _, length in self.segments)

    def identity(self) -> str:
        """Return a hash of everything about the recording that affects results. The file's location is not included."""
        labelling = self.recording.model_dump(include={"subject", "label", "events"})
        return key_of(self.digest, labelling, reading_of(self.recording))


class Cohort(Frozen):
    # An alias is the name under which workspaces store a field.
    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    recordings: tuple[CheckedRecording, ...] = Field(validation_alias="members", serialization_alias="members")
    task: Task
    classes: tuple[str, ...]
    """The class names. The positive class, if there is one, comes last. A regression has no classes."""
    positive: str | None
    background: str | None
    """The label of the time outside events. If it is None, that time is left out."""
    channels: tuple[str, ...]
    sfreq: float
    notes: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    order: Order = Order()

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The labels that a window may have."""
        return TARGETS[self.task].labels(self.classes, {label for own in self.subject_labels.values() for label in own})

    @cached_property
    def strata(self) -> dict[str, str]:
        """For each label, the group that folds are stratified by: its class, or the quantile of its number."""
        return TARGETS[self.task].strata(self.labels, [label for own in self.subject_labels.values() for label in own])

    @cached_property
    def observed(self) -> NDArray[Any]:
        """For each label, the true value that predictions are scored against: its class index (or -1), or its
        number.
        """
        return TARGETS[self.task].observed(self.classes, self.labels)

    @property
    def outputs(self) -> Outputs:
        return TARGETS[self.task].outputs(self.classes)

    @property
    def output_columns(self) -> tuple[str, ...]:
        """The names of a model's outputs in a table of predictions."""
        return TARGETS[self.task].columns(self.classes)

    @cached_property
    def subjects(self) -> tuple[str, ...]:
        return tuple(sorted({checked.recording.subject for checked in self.recordings}))

    @cached_property
    def people_in_order(self) -> tuple[str, ...]:
        """The subjects in order of their first recording. Ties are broken by the natural sort order of their ids."""
        ranks = self.order.ranks
        recordings = sorted(self.recordings, key=lambda one: (ranks.get(one.id, math.inf), natural_key(one.person)))
        return tuple(dict.fromkeys(checked.person for checked in recordings))

    @cached_property
    def subject_labels(self) -> dict[str, tuple[str, ...]]:
        found: dict[str, set[str]] = {subject: set() for subject in self.subjects}
        for checked in self.recordings:
            found[checked.recording.subject] |= labels_in(checked.recording, self.background)
        return {subject: tuple(sorted(labels)) for subject, labels in found.items()}

    @cached_property
    def one_label_a_recording(self) -> bool:
        labels = (labels_in(checked.recording, self.background) for checked in self.recordings)
        return TARGETS[self.task].describe_recordings and all(len(own) <= 1 for own in labels)

    @cached_property
    def one_label_each(self) -> bool:
        """Whether each subject has one label."""
        return self.one_label_a_recording and all(len(labels) <= 1 for labels in self.subject_labels.values())

    @property
    def continuous(self) -> bool:
        """Whether events are marked in continuous recordings, so that false alarms can be counted."""
        marked = all(checked.recording.events is not None for checked in self.recordings)
        return marked and TARGETS[self.task].have_background

    def with_recordings(self, recordings: Sequence[CheckedRecording]) -> "Cohort":
        """Return a copy with other recordings. Unlike `model_copy`, it does not carry over cached properties."""
        return Cohort(**{name: getattr(self, name) for name in Cohort.model_fields} | {"recordings": tuple(recordings)})

    def fingerprint(self) -> str:
        return key_of([(checked.id, checked.identity()) for checked in self.recordings])

    def targets(self) -> NDArray[np.float32]:
        """Return the training target for each label, with shape (labels, outputs)."""
        return TARGETS[self.task].table(self.classes, self.labels)

    def label_windows(self, index: int, starts: NDArray[np.float64], seconds: float) -> NDArray[np.int64]:
        """Return each window's label index.

        A window takes an event's label if their overlap covers at least half of the window or half of the event.
        """
        recording = self.recordings[index].recording
        outside = recording.label or self.background
        labels = np.full(len(starts), self.labels.index(outside) if outside else UNLABELLED)
        most = np.zeros(len(starts))
        for event in recording.events or ():
            shared = np.minimum(starts + seconds, event.stop_seconds) - np.maximum(starts, event.start_seconds)
            enough = shared >= min(seconds, event.stop_seconds - event.start_seconds) / 2 - 1e-9
            if event.label == outside:
                continue
            labels[takes := enough & (shared >= most)] = self.labels.index(event.label)
            most[takes] = shared[takes]
        return labels


def labels_in(recording: Recording, background: str | None) -> set[str]:
    outside = recording.label or background
    return {event.label for event in recording.events or ()} | ({outside} if outside else set())


def classes_of(
    recordings: Sequence[Recording], task: Task, background: str | None, settings: DataSettings
) -> tuple[tuple[str, ...], str | None]:
    """Return the classes and the positive class."""
    if unlabelled := [one for one in recordings if one.label is None and one.events is None]:
        raise DataError(f"{unlabelled[0].path} has no label and no events. Give it one or the other.")
    found = sorted({label for recording in recordings for label in labels_in(recording, background)})
    spelled: dict[str, str] = {}
    for label in found:
        if (other := spelled.setdefault(label.casefold(), label)) != label:
            raise DataError(
                f"data.labels: {other} and {label} differ only in case. Merge them with "
                f"--set 'data.labels={{{other}: {label}}}', or rename one there if they are two classes."
            )
    backgrounds = {one.label or background for one in recordings if one.events is not None}
    return TARGETS[task].classes(found, backgrounds, settings)
