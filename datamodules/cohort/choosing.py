"""Which channels a cohort uses, and which it leaves out."""

from collections import Counter
from collections.abc import Sequence

from datamodules.channels import canonical, missing_channels, rows_of
from datamodules.cohort.reading import Reading
from datamodules.errors import DataError
from datamodules.messages import some
from datamodules.readers.labels import is_dummy
from datamodules.settings import DataSettings

_NAMES_SHOWN = 40


def choose_channels(settings: DataSettings, readings: Sequence[Reading], kept: tuple[str, ...]) -> tuple[str, ...]:
    """`kept` are those of a stored sweep, which stand wherever the recordings still have them."""
    if kept and any(not missing_channels(reading.offered, kept) for reading in readings):
        return kept
    if isinstance(settings.channels, tuple):
        return tuple(dict.fromkeys(map(canonical, settings.channels)))
    # A recording without EEG is reported by name, and has no say in the channels of the others.
    if not (readings := [reading for reading in readings if reading.eeg_channels]):
        return ()
    if settings.channels == "common":
        shared = set.intersection(*({name.lower() for name in reading.eeg_channels} for reading in readings))
        if not shared:
            raise DataError("data.channels: the recordings have no channel in common. List those that you want.")
        return tuple(name for name in readings[0].eeg_channels if name.lower() in shared)
    counts = Counter(frozenset(reading.eeg_channels) for reading in readings)
    # Of two sets that are as common the larger wins, so that a missing channel is told whatever the files' order.
    usual = max(counts, key=lambda names: (counts[names], len(names)))
    return next(reading.eeg_channels for reading in readings if frozenset(reading.eeg_channels) == usual)


def unused_channels(readings: Sequence[Reading], channels: Sequence[str]) -> tuple[list[str], list[str]]:
    """The signals that are no part of these channels: those that a spec could pick, and the others."""
    pickable: dict[str, None] = {}
    others: dict[str, None] = {}
    set_ups = {(reading.channels, tuple(reading.offered), reading.skipped): reading for reading in readings}
    for reading in set_ups.values():
        used = rows_of(reading.offered, channels)
        for row, label in enumerate(reading.channels):
            if row in reading.offered and row not in used:
                pickable[reading.offered[row]] = None
            elif row not in used and not is_dummy(label):
                others[label] = None
        others |= dict.fromkeys(reading.skipped)
    return list(pickable), list(others)


def unused_notes(readings: Sequence[Reading], channels: Sequence[str], advice: str) -> list[str]:
    pickable, others = unused_channels(readings, channels)
    notes = []
    if pickable:
        notes.append(f"Signals left out: {some(pickable, _NAMES_SHOWN)}. {advice}.")
    if others:
        notes.append(f"Left out, as no signal, marked bad or without a unit: {some(others, _NAMES_SHOWN)}.")
    return notes
