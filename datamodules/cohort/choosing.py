"""Which channels a cohort uses, and which it leaves out."""

from collections import Counter
from collections.abc import Sequence

from datamodules.channels import missing_channels, rows_of, wanted_name
from datamodules.cohort.reading import Reading
from datamodules.errors import DataError
from datamodules.messages import some
from datamodules.readers.labels import RECORDED, is_dummy, parts
from datamodules.settings import DataSettings

_NAMES_SHOWN = 40


def choose_channels(settings: DataSettings, readings: Sequence[Reading], kept: tuple[str, ...]) -> tuple[str, ...]:
    """Return the cohort's channels. A resumed sweep's channels, `kept`, are reused if the recordings have them."""
    if isinstance(settings.channels, tuple):
        return kept or tuple(dict.fromkeys(map(wanted_name, settings.channels)))
    if kept and any(not missing_channels(reading.offered | reading.empty, kept) for reading in readings):
        return kept
    # A recording without EEG is reported elsewhere, and must not affect the channels chosen for the others.
    if not (readings := [reading for reading in readings if reading.eeg_channels]):
        return ()
    if settings.channels == "common":
        shared = set.intersection(*({name.lower() for name in reading.eeg_channels} for reading in readings))
        if not shared:
            raise DataError("data.channels: the recordings have no channel in common. List those that you want.")
        return tuple(name for name in readings[0].eeg_channels if name.lower() in shared)
    counts = Counter(frozenset(reading.eeg_channels) for reading in readings)
    # If two sets are equally common, take the larger, so that a missing channel is reported in any file order.
    usual = max(counts, key=lambda names: (counts[names], len(names)))
    chosen = next(reading.eeg_channels for reading in readings if frozenset(reading.eeg_channels) == usual)
    if not settings.interpolate:
        return chosen
    # If many recordings each lack a different electrode, the most common set may lack one too.
    having = Counter(name for reading in readings for name in reading.eeg_channels)
    return (*chosen, *(name for name, count in having.items() if name not in usual and 2 * count > len(readings)))


def reference_notes(settings: DataSettings, readings: Sequence[Reading], channels: Sequence[str]) -> list[str]:
    """Warn if `data.channels` names a reference, as in `C3-Avg`, that no file states and that is not applied."""
    if not isinstance(settings.channels, tuple):
        return []
    stated = {parts(label) for reading in readings for label in reading.channels}
    plain = {parts(name)[0] for name in channels if parts(name)[1] == RECORDED}
    dropped = [
        name
        for name in settings.channels
        if parts(name)[1] != RECORDED and parts(name) not in stated and parts(name)[0] in plain
        if wanted_name(name) not in channels or "-" not in wanted_name(name)
    ]
    if not dropped:
        return []
    return [
        f"data.channels: these channels are read as recorded, without the reference in their names: {some(dropped)}. "
        "For an average reference, set data.reference: average. In a new sweep, a name such as C3-M2 subtracts that "
        "ear electrode."
    ]


def unused_channels(readings: Sequence[Reading], channels: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return the signals that `channels` do not use, in two lists: those that a spec could select, and the rest."""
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
        notes.append(
            f"Left out because they are not signals, are marked bad or have no unit: {some(others, _NAMES_SHOWN)}."
        )
    return notes
