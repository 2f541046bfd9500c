"""The recordings that a sweep trains on, with their labels."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from datamodules.preparation.cache import key_of, reading_of
from datamodules.records import Frozen, Recording
from datamodules.settings import Task

GRADES = ("artifact", "good", "middling")
UNLABELLED = -1


class Member(Frozen):
    """A recording that passed the checks."""

    id: str
    recording: Recording
    digest: str
    sfreq: float
    stop_seconds: float
    stretches: tuple[tuple[float, float], ...]
    amplitude_uv: float
    original: int
    """The place in the cohort of the first recording with this signal."""
    person: str
    """The unit that is split: the subject, or the first of several subjects that share a signal."""

    @property
    def seconds(self) -> float:
        return sum(length for _, length in self.stretches)

    def identity(self) -> str:
        """Changes with whatever would change a result, and not with where the file lies."""
        labelling = self.recording.model_dump(include={"subject", "label", "events"})
        return key_of(self.digest, labelling, reading_of(self.recording))


class Cohort(Frozen):
    members: tuple[Member, ...]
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
        return tuple(sorted({member.recording.subject for member in self.members}))

    @cached_property
    def subject_labels(self) -> dict[str, tuple[str, ...]]:
        found: dict[str, set[str]] = {subject: set() for subject in self.subjects}
        for member in self.members:
            found[member.recording.subject] |= labels_in(member.recording, self.background)
        return {subject: tuple(sorted(labels)) for subject, labels in found.items()}

    @property
    def one_label_each(self) -> bool:
        return self.task == "classify" and all(len(labels) <= 1 for labels in self.subject_labels.values())

    @property
    def continuous(self) -> bool:
        """Whether events are marked in running recordings, so that false alarms can be counted."""
        return self.task == "events" and all(member.recording.events is not None for member in self.members)

    def with_members(self, members: Sequence[Member]) -> "Cohort":
        """A copy, without the cached values that `model_copy` would carry over."""
        return Cohort(**{name: getattr(self, name) for name in Cohort.model_fields} | {"members": tuple(members)})

    def fingerprint(self) -> str:
        return key_of([(member.id, member.identity()) for member in self.members])

    def targets(self) -> NDArray[np.float32]:
        """What a model should output for each label: (labels, classes)."""
        exact = np.eye(len(self.classes), dtype=np.float32)
        return np.vstack([exact, exact.mean(axis=0)]) if self.task == "screen" else exact

    def label_windows(self, member: int, starts: NDArray[np.float64], seconds: float) -> NDArray[np.int64]:
        """A window takes an event's label where they share half of the window, or half of a shorter event."""
        recording = self.members[member].recording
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
