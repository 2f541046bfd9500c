"""A name under several labels is one person in several states, or several people of groups that each count from 1."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Literal

from datamodules.records import Recording

Numbering = Literal["shared", "by_label"]


def numbered(recordings: Sequence[Recording], numbering: Numbering | None) -> list[Recording]:
    if numbering != "by_label":
        return list(recordings)
    return [
        recording.model_copy(update={"subject": f"{recording.label}-{recording.subject}"})
        if recording.label
        else recording
        for recording in recordings
    ]


def under_several_labels(recordings: Sequence[Recording]) -> list[str]:
    labels = defaultdict(set)
    for recording in recordings:
        labels[recording.subject].add(recording.label)
    return [subject for subject in labels if len(labels[subject] - {None}) > 1]
