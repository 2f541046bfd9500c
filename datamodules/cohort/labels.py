"""Renaming, merging and leaving out labels, and spotting the labels and subjects that were mistyped."""

import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Literal

from datamodules.errors import DataError
from datamodules.messages import some
from datamodules.records import Recording

Numbering = Literal["shared", "by_label"]
"""What a subject id under several labels means: one subject in several states, or one subject per group."""


def relabel(recordings: Sequence[Recording], mapping: Mapping[str, str | None]) -> list[Recording]:
    """Apply `data.labels`. A label mapped to None drops its recordings, and turns its events into bad stretches.

    Those events are excluded, not just removed, because their time would otherwise count as background.
    """
    known = _labels(recordings)
    if unknown := [label for label in mapping if label not in known]:
        raise DataError(
            f"data.labels: nothing is labelled {some(map(repr, unknown))}. "
            f"Use the labels in the data: {some(sorted(known), 30) or 'there are none'}."
        )
    kept = [recording for recording in recordings if recording.label is None or _keeps(mapping, recording.label)]
    return [_relabelled(recording, mapping) for recording in kept]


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


def folded(name: str) -> str:
    """Normalise a name, so that spellings that differ in case, Unicode form or a final dot are equal."""
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".")


def lookalike_notes(recordings: Sequence[Recording], mapping: Mapping[str, str | None]) -> list[str]:
    """Warn about names that are spelled in two ways. They are not merged, because `A` and `a` may be two groups."""
    labels = {mapping.get(label, label) for label in _labels(recordings)}
    notes = []
    for kind, names, advice in (
        ("subjects", {recording.subject for recording in recordings}, "Use one spelling for each subject"),
        ("labels", {label for label in labels if label}, "If they are the same, merge them with data.labels"),
    ):
        spellings = defaultdict(list)
        for name in sorted(names):
            spellings[folded(name)].append(name)
        if alike := [" and ".join(group) for group in spellings.values() if len(group) > 1]:
            notes.append(f"These {kind} look alike, but count as different: {some(alike)}. {advice}.")
    return notes


def _labels(recordings: Sequence[Recording]) -> set[str]:
    whole = {recording.label for recording in recordings if recording.label is not None}
    return whole | {event.label for recording in recordings for event in recording.events or ()}


def _keeps(mapping: Mapping[str, str | None], label: str) -> bool:
    return mapping.get(label, label) is not None


def _relabelled(recording: Recording, mapping: Mapping[str, str | None]) -> Recording:
    changes: dict[str, object] = {}
    if recording.label is not None and recording.label in mapping:
        changes["label"] = mapping[recording.label]
    if recording.events:
        changes["events"] = tuple(
            event.model_copy(update={"label": mapping.get(event.label, event.label)})
            for event in recording.events
            if _keeps(mapping, event.label)
        )
        left_out = tuple(event for event in recording.events if not _keeps(mapping, event.label))
        changes["bad_stretches"] = recording.bad_stretches + left_out
    return recording.model_copy(update=changes)
