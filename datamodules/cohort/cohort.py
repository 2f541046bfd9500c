"""The recordings that a sweep trains on, with their labels."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from pydantic import ConfigDict, Field

from datamodules.preparation.cache import key_of, reading_of
from datamodules.records import Frozen, Recording
from datamodules.settings import Task

GRADES = ("artifact", "good", "middling")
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
    """The start and the length, in seconds, of each unbroken part."""
    amplitude_uv: float
    original: int
    """The place in the cohort of the first recording with this signal."""
    person: str
    """The unit that is split: the subject, or the first of several subjects that share a signal."""

    @property
    def seconds(self) -> float:
        return sum(length for _, length in self.segments)

    def identity(self) -> str:
        """Changes with whatever would change a result, and not with where the file lies."""
        labelling = self.recording.model_dump(include={"subject", "label", "events"})
        return key_of(self.digest, labelling, reading_of(self.recording))


class Cohort(Frozen):
    # An alias is the name under which workspaces store a field.
    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    recordings: tuple[CheckedRecording, ...] = Field(validation_alias="members", serialization_alias="members")
    task: Task
    classes: tuple[str, ...]
    """The positive class, where there is one, is the last."""
    positive: str | None
    background: str | None
    """The label of the time outside events. With None, such time is left out."""
    channels: tuple[str, ...]
    sfreq: float
    notes: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()

    @property
    def labels(self) -> tuple[str, ...]:
        """What a window may be labelled. A screener's middle grade lies between its two classes."""
        return GRADES if self.task == "screen" else self.classes

    @cached_property
    def subjects(self) -> tuple[str, ...]:
        return tuple(sorted({checked.recording.subject for checked in self.recordings}))

    @cached_property
    def subject_labels(self) -> dict[str, tuple[str, ...]]:
        found: dict[str, set[str]] = {subject: set() for subject in self.subjects}
        for checked in self.recordings:
            found[checked.recording.subject] |= labels_in(checked.recording, self.background)
        return {subject: tuple(sorted(labels)) for subject, labels in found.items()}

    @property
    def one_label_each(self) -> bool:
        return self.task == "classify" and all(len(labels) <= 1 for labels in self.subject_labels.values())

    @property
    def continuous(self) -> bool:
        """Whether events are marked in running recordings, so that false alarms can be counted."""
        return self.task == "events" and all(checked.recording.events is not None for checked in self.recordings)

    def with_recordings(self, recordings: Sequence[CheckedRecording]) -> "Cohort":
        """A copy, without the cached values that `model_copy` would carry over."""
        return Cohort(**{name: getattr(self, name) for name in Cohort.model_fields} | {"recordings": tuple(recordings)})

    def fingerprint(self) -> str:
        return key_of([(checked.id, checked.identity()) for checked in self.recordings])

    def targets(self) -> NDArray[np.float32]:
        """What a model should output for each label: (labels, classes)."""
        exact = np.eye(len(self.classes), dtype=np.float32)
        return np.vstack([exact, exact.mean(axis=0)]) if self.task == "screen" else exact

    def label_windows(self, index: int, starts: NDArray[np.float64], seconds: float) -> NDArray[np.int64]:
        """A window takes an event's label where they share half of the window, or half of a shorter event."""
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
