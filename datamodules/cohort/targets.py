"""How a task's labels become the targets of a model."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from datamodules.errors import DataError
from datamodules.messages import refuse, some
from datamodules.readers.numerals import NO_NUMBER, readings, to_number
from datamodules.readers.tables import Row
from datamodules.records import Recording
from datamodules.settings import DataSettings, Task

GRADES = ("artifact", "good", "middling")
_CONTROL_NAMES = {
    *("background", "bckg", "c", "clean", "cn", "control", "controls", "false", "hc", "healthy", "interictal"),
    *("negative", "no", "non-seizure", "none", "nonseizure", "normal", "rest"),
}

MOST_CLASSES = 8
"""A column with more distinct values than this is not treated as classes, unless the values look like codes."""
_NO_VALUE = NO_NUMBER | {"?", "-"}
_PEOPLE_OF_A_CODE = 5
_MOST_STRATA, _PEOPLE_OF_A_STRATUM = 5, 8


class Outputs(NamedTuple):
    """All that a model needs to know of its task."""

    n_outputs: int
    task: Literal["classify", "regress"] = "classify"


class Targets:
    """Each label is a class, and a model gives the probability of each."""

    describe_recordings: ClassVar[bool] = True
    """Whether a label may apply to a whole recording, so that its windows can be pooled."""
    have_background: ClassVar[bool] = False
    """Whether the time between events is a class even where the spec does not name it."""
    ask_for_positive: ClassVar[bool] = True
    """Whether `data.positive` applies to this task."""

    def cell(self, row: Row, column: str, settings: DataSettings) -> str:
        """Return the label in a table's row, or an empty string if it has none."""
        return row.text(column)

    def checked(self, recordings: Sequence[Recording], settings: DataSettings) -> tuple[list[Recording], list[str]]:
        """Return the recordings whose labels can be used, and warnings about the others."""
        return list(recordings), []

    def classes(
        self, found: Sequence[str], backgrounds: Collection[str | None], settings: DataSettings
    ) -> tuple[tuple[str, ...], str | None]:
        """Return the classes among the `found` labels, with the positive class last, and the positive class."""
        listed = ", ".join(found)
        if len(found) < 2:
            raise DataError(f"data.labels: two classes or more are needed, but the data has only {listed or 'none'}.")
        positive = settings.positive
        if positive is not None and positive not in found:
            # If data.labels renamed a dataset's default positive class, use the new name.
            positive = settings.labels.get(positive, positive)
        if positive is not None and positive not in found:
            raise DataError(f"data.positive: {positive} is not a label. The labels are {listed}.")
        if positive is None and len(found) == 2:
            positive = found[0] if found[1].lower() in _CONTROL_NAMES or found[1] in backgrounds else found[1]
        return tuple(sorted(found, key=lambda label: label == positive)), positive

    def labels(self, classes: tuple[str, ...], found: Collection[str]) -> tuple[str, ...]:
        """Return the labels that a window may have."""
        return classes

    def table(self, classes: tuple[str, ...], labels: tuple[str, ...]) -> NDArray[np.float32]:
        """Return the training target for each label, with shape (labels, outputs)."""
        return np.eye(len(classes), dtype=np.float32)

    def columns(self, classes: tuple[str, ...]) -> tuple[str, ...]:
        """The names of a model's outputs in a table of predictions."""
        return tuple(f"p_{name}" for name in classes)

    def outputs(self, classes: tuple[str, ...]) -> Outputs:
        return Outputs(len(classes))

    def observed(self, classes: tuple[str, ...], labels: tuple[str, ...]) -> NDArray[np.int64 | np.float64]:
        """Return each label's true value for scoring: its class index, or -1 if it is not a class."""
        return np.array([classes.index(label) if label in classes else -1 for label in labels])

    def strata(self, labels: tuple[str, ...], of_subjects: Sequence[str]) -> dict[str, str]:
        """For each label, the group that folds are stratified by."""
        return {label: label for label in labels}


class _Events(Targets):
    describe_recordings, have_background = False, True

    def classes(
        self, found: Sequence[str], backgrounds: Collection[str | None], settings: DataSettings
    ) -> tuple[tuple[str, ...], str | None]:
        if len(found) > 2:
            raise DataError(
                f"data.task: events detects one kind of event, but the labels are {', '.join(found)}. Merge them with "
                "data.labels."
            )
        return super().classes(found, backgrounds, settings)


class _Grades(Targets):
    """Grades of signal quality for a screener. The target for `middling` is halfway between the two classes."""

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


class _Numbers(Targets):
    """Each label is a number, and a model has one output in the label's own units."""

    ask_for_positive = False

    def cell(self, row: Row, column: str, settings: DataSettings) -> str:
        text = row.text(column)
        if text in settings.labels:
            return text
        return "" if text.lower() in _NO_VALUE else f"{row.number(column):.15g}"

    def checked(self, recordings: Sequence[Recording], settings: DataSettings) -> tuple[list[Recording], list[str]]:
        """Parse the labels as numbers, and normalise their spelling so that `25` and `25.0` are one label."""
        kept, lacking, problems = [], [], []
        for recording in recordings:
            if recording.events:
                raise DataError(
                    "data.task: regress predicts one number per recording, but these recordings have events. Choose "
                    "another task, or give each recording one label."
                )
            if (recording.label or "").lower() in _NO_VALUE:
                lacking.append(recording.subject)
                continue
            try:
                value = to_number(recording.label or "", settings.decimal or ".", f"The label of {recording.path}")
                if not math.isfinite(value):
                    raise DataError(f"The label of {recording.path} is too large. Correct it.")
                kept.append(recording.model_copy(update={"label": f"{value:.15g}", "events": None}))
            except DataError as error:
                problems.append(str(error))
        refuse(problems)
        return kept, [f"Left out because they have no value to predict: {some(dict.fromkeys(lacking), 20)}."] * bool(
            lacking
        )

    def classes(
        self, found: Sequence[str], backgrounds: Collection[str | None], settings: DataSettings
    ) -> tuple[tuple[str, ...], str | None]:
        if len(found) < 2:
            raise DataError(f"data.task: every label is {', '.join(found)}, so there is nothing to predict.")
        if "positive" in settings.model_fields_set and settings.positive is not None:
            raise DataError("data.positive: a regression has no classes. Remove it.")
        return (), None

    def labels(self, classes: tuple[str, ...], found: Collection[str]) -> tuple[str, ...]:
        return tuple(sorted(found, key=float))

    def table(self, classes: tuple[str, ...], labels: tuple[str, ...]) -> NDArray[np.float32]:
        return self.observed(classes, labels).astype(np.float32)[:, None]

    def columns(self, classes: tuple[str, ...]) -> tuple[str, ...]:
        return ("predicted",)

    def outputs(self, classes: tuple[str, ...]) -> Outputs:
        return Outputs(1, "regress")

    def observed(self, classes: tuple[str, ...], labels: tuple[str, ...]) -> NDArray[np.int64 | np.float64]:
        return np.array(labels, np.float64)

    def strata(self, labels: tuple[str, ...], of_subjects: Sequence[str]) -> dict[str, str]:
        """Stratify by quantile. Equal values fall in the same stratum."""
        count = int(np.clip(len(of_subjects) // _PEOPLE_OF_A_STRATUM, 2, _MOST_STRATA))
        cuts = np.quantile(np.array(of_subjects, np.float64), np.arange(1, count) / count, method="lower")
        values = np.array(labels, np.float64)
        place = np.searchsorted(cuts, values)
        names = {at: f"{values[place == at].min():.6g} to {values[place == at].max():.6g}" for at in set(place)}
        return {label: names[at] for label, at in zip(labels, place, strict=True)}


TARGETS: dict[Task, Targets] = {"classify": Targets(), "events": _Events(), "screen": _Grades(), "regress": _Numbers()}


def label_in(row: Row, column: str, settings: DataSettings) -> str:
    return TARGETS[settings.task or "classify"].cell(row, column, settings)


def are_numbers(cells: Collection[str]) -> bool:
    """Whether a column is mostly numbers, with too many distinct values to be classes. A few words are tolerated."""
    given = [cell for cell in cells if cell.lower() not in _NO_VALUE]
    numbers = [cell for cell in given if readings(cell)]
    return len(set(numbers)) > MOST_CLASSES and 2 * len(numbers) > len(given)


def numeric_task(recordings: Sequence[Recording]) -> tuple[Task, str] | None:
    """Return the task that suits numeric labels, and the reason. Returns None if `are_numbers` is false for them."""
    labels = [label for _, label in {(one.subject, one.label) for one in recordings} if label is not None]
    if not are_numbers(labels) or any(one.events for one in recordings):
        return None
    people = Counter(label for label in labels if readings(label))
    is_whole = all(value.is_integer() for label in people for value in readings(label).values())
    if is_whole and min(people.values()) >= _PEOPLE_OF_A_CODE:
        why = f"the labels are {len(people)} whole numbers that each have many subjects, so they may be class codes"
        return "classify", f"{why}; --set data.task=regress predicts them as numbers"
    return (
        "regress",
        f"the labels are numbers, with {len(people)} distinct values; --set data.task=classify treats them as classes",
    )
