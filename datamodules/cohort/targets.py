"""How a task's labels become the targets of a model."""

from collections.abc import Collection, Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from datamodules.errors import DataError
from datamodules.settings import DataSettings, Task

GRADES = ("artifact", "good", "middling")
_CONTROL_NAMES = {
    *("background", "bckg", "c", "clean", "cn", "control", "controls", "false", "hc", "healthy", "interictal"),
    *("negative", "no", "non-seizure", "none", "nonseizure", "normal", "rest"),
}


class Targets:
    """Each label is a class, and a model gives the probability of each."""

    describe_recordings: ClassVar[bool] = True
    """Whether a label may stand for a whole recording, so that its windows can be pooled."""
    have_background: ClassVar[bool] = False
    """Whether the time between events is a class even where the spec does not name it."""
    ask_for_positive: ClassVar[bool] = True
    """Whether `data.positive` has a say."""

    def classes(
        self, found: Sequence[str], backgrounds: Collection[str | None], settings: DataSettings
    ) -> tuple[tuple[str, ...], str | None]:
        """The classes among the labels that were `found`, and the positive one, which comes last."""
        listed = ", ".join(found)
        if len(found) < 2:
            raise DataError(f"data.labels: two classes or more are needed, but the data has only {listed or 'none'}.")
        positive = settings.positive
        if positive is not None and positive not in found:
            positive = settings.labels.get(positive, positive)  # A dataset's own positive class follows its renaming.
        if positive is not None and positive not in found:
            raise DataError(f"data.positive: {positive} is not a label. The labels are {listed}.")
        if positive is None and len(found) == 2:
            positive = found[0] if found[1].lower() in _CONTROL_NAMES or found[1] in backgrounds else found[1]
        return tuple(sorted(found, key=lambda label: label == positive)), positive

    def labels(self, classes: tuple[str, ...], found: Collection[str]) -> tuple[str, ...]:
        """What a window may be labelled."""
        return classes

    def table(self, classes: tuple[str, ...], labels: tuple[str, ...]) -> NDArray[np.float32]:
        """What a model should output for each label: (labels, outputs)."""
        return np.eye(len(classes), dtype=np.float32)

    def columns(self, classes: tuple[str, ...]) -> tuple[str, ...]:
        """The names of a model's outputs in a table of predictions."""
        return tuple(f"p_{name}" for name in classes)


class _Events(Targets):
    describe_recordings, have_background = False, True

    def classes(
        self, found: Sequence[str], backgrounds: Collection[str | None], settings: DataSettings
    ) -> tuple[tuple[str, ...], str | None]:
        if len(found) > 2:
            raise DataError(
                f"data.task: events of one kind are detected, but the labels are {', '.join(found)}. "
                "Merge with data.labels."
            )
        return super().classes(found, backgrounds, settings)


class _Grades(Targets):
    """A screener's middle grade lies halfway between its two classes."""

    describe_recordings, ask_for_positive = False, False

    def classes(
        self, found: Sequence[str], backgrounds: Collection[str | None], settings: DataSettings
    ) -> tuple[tuple[str, ...], str | None]:
        if not {"good", "artifact"} <= set(found) <= set(GRADES):
            raise DataError(
                f"data.task: a screener learns the grades good, artifact and, if you have it, middling, "
                f"but the labels are {', '.join(found)}. Map them with data.labels."
            )
        return GRADES[:2], "good"

    def labels(self, classes: tuple[str, ...], found: Collection[str]) -> tuple[str, ...]:
        return GRADES

    def table(self, classes: tuple[str, ...], labels: tuple[str, ...]) -> NDArray[np.float32]:
        return np.array([[1, 0], [0, 1], [0.5, 0.5]], np.float32)


TARGETS: dict[Task, Targets] = {"classify": Targets(), "events": _Events(), "screen": _Grades()}
