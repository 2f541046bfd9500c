"""Renaming, merging and leaving out labels."""

from collections.abc import Mapping, Sequence

from datamodules.datasets.messages import some
from datamodules.errors import DataError
from datamodules.records import Recording


def relabel(recordings: Sequence[Recording], mapping: Mapping[str, str | None]) -> list[Recording]:
    """Apply `data.labels`. None leaves a recording out; an event becomes a bad stretch, since it is not background."""
    known = {recording.label for recording in recordings if recording.label is not None}
    known |= {event.label for recording in recordings for event in recording.events or ()}
    if unknown := [label for label in mapping if label not in known]:
        raise DataError(
            f"data.labels: nothing is labelled {some(map(repr, unknown))}. "
            f"Use the labels in the data: {some(sorted(known), 30) or 'there are none'}."
        )
    kept = [recording for recording in recordings if recording.label is None or _keeps(mapping, recording.label)]
    return [_relabelled(recording, mapping) for recording in kept]


def _keeps(mapping: Mapping[str, str | None], label: str) -> bool:
    return mapping.get(label, label) is not None


def _relabelled(recording: Recording, mapping: Mapping[str, str | None]) -> Recording:
    changes: dict[str, object] = {}
    if recording.label in mapping:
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
