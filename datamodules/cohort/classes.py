"""A cohort's classes, and which of them is the positive one."""

from collections.abc import Sequence

from datamodules.cohort.cohort import GRADES, labels_in
from datamodules.errors import DataError
from datamodules.records import Recording
from datamodules.settings import DataSettings, Task

_CONTROL_NAMES = {
    *("background", "bckg", "c", "clean", "cn", "control", "controls", "false", "hc", "healthy", "interictal"),
    *("negative", "no", "non-seizure", "none", "nonseizure", "normal", "rest"),
}


def classes_of(
    recordings: Sequence[Recording], task: Task, background: str | None, settings: DataSettings
) -> tuple[tuple[str, ...], str | None]:
    if unlabelled := [one for one in recordings if one.label is None and one.events is None]:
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
