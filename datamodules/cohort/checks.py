"""What can be wrong with one recording that was read."""

import numpy as np

from datamodules.channels import canonical, missing_channels, rows_of, stand_ins
from datamodules.cohort.reading import Reading
from datamodules.preparation.interpolation import FLAT_UV, NO_REPAIR, Repair, repair_for

_CLIPPED_SHARE, _CLIPPED_SAMPLES = 0.005, 5
_PLAUSIBLE_UV = (0.1, 10_000.0)


def used_std_uv(reading: Reading, channels: tuple[str, ...]) -> dict[int, float]:
    """The spread of each signal that these channels are made from, by its place in the file."""
    return {row: reading.std_uv[row] or 0.0 for row in rows_of(reading.offered, channels)}


def amplitude_uv(reading: Reading, channels: tuple[str, ...]) -> float:
    """The spread of a typical channel that is not flat."""
    return float(np.median([std for std in used_std_uv(reading, channels).values() if std > FLAT_UV] or [0.0]))


def empty_among(reading: Reading, channels: tuple[str, ...]) -> list[str]:
    """The signals that these channels would be made from, and that hold no value."""
    rows = rows_of(reading.offered | reading.empty, channels) if reading.empty else []
    return [reading.empty[row] for row in rows if row in reading.empty]


def flat_rows(reading: Reading) -> list[int]:
    return [row for row in reading.offered if (reading.std_uv[row] or 0.0) <= FLAT_UV]


def repair(reading: Reading, channels: tuple[str, ...]) -> Repair:
    """What `data.interpolate` would do to the recording."""
    return repair_for(reading.offered, flat_rows(reading), channels)


def interpolated(reading: Reading, channels: tuple[str, ...], *, interpolate: bool) -> Repair:
    """What is done to it."""
    return planned if interpolate and not (planned := repair(reading, channels)).refusal else NO_REPAIR


def faults(
    reading: Reading, channels: tuple[str, ...], *, allow_missing: bool, seconds: float, interpolate: bool = False
) -> list[str]:
    """Why the recording cannot be used, where `seconds` is the longest window or clip."""
    found = []
    planned = repair(reading, channels) if interpolate else NO_REPAIR
    rebuilt = {} if planned.refusal else dict(enumerate(planned.labels, len(reading.channels)))
    missing = missing_channels(reading.offered | rebuilt, channels)
    empty = empty_among(reading, channels)
    if reading.empty and not reading.offered:
        return ["holds only missing values. Export it again."]
    if not channels:
        found.append(f"has no EEG channel among {', '.join(reading.channels)}. Name them in data.channels.")
    elif planned.refusal and not allow_missing:
        found.append(planned.refusal)
    elif missing and (not allow_missing or len(missing) == len(channels)):
        cause = f" (there are no values in {', '.join(empty)})" if empty else ""
        rebuild = "" if interpolate else "rebuild them with data.interpolate, "
        found.append(
            f"is missing the channels {', '.join(missing)}{cause}. Pick others in data.channels, set it to `common`, "
            f"{rebuild}or leave them empty with data.allow_missing_channels."
        )
    if (spread := used_std_uv(reading, channels)) and max(spread.values()) <= FLAT_UV:
        found.append("is flat on every channel. Export it again.")
    longest = max((length for _, length in reading.segments), default=0.0)
    if longest < seconds - 0.5 / reading.sfreq:
        found.append(
            f"is too short: its longest unbroken segment is {longest:g} s, and {seconds:g} s are needed. "
            "Shorten data.window_seconds or data.clip_seconds."
        )
    return found


def doubts(reading: Reading, channels: tuple[str, ...], *, interpolate: bool = False) -> list[str]:
    """What looks wrong, but does not stop the recording from being used."""
    found = []
    if rebuilt := interpolated(reading, channels, interpolate=interpolate).rebuilt:
        found.append(f"has bad, flat or missing electrodes, which are interpolated: {', '.join(rebuilt)}.")
    if empty := [name for name in empty_among(reading, channels) if canonical(name) not in rebuilt]:
        found.append(f"has no values in {', '.join(empty)}. Such a channel counts as marked bad.")
    if replaced := stand_ins(reading.offered, channels):
        pairs = ", ".join(f"{name} is read from {used}" for name, used in replaced.items())
        found.append(f"lacks an ear that data.channels names, so {pairs}. Check that this is the same reference.")
    if not used_std_uv(reading, channels):
        channels = reading.eeg_channels  # Having the wrong channels should not hide a wrong unit as well.
    spread = used_std_uv(reading, channels)
    live = {row: std for row, std in spread.items() if std > FLAT_UV}
    flat = [
        reading.channels[row] for row in spread if row not in live and canonical(reading.offered[row]) not in rebuilt
    ]
    if live and flat:
        rebuild = "" if interpolate else ", or rebuild them with data.interpolate"
        found.append(f"has flat channels: {', '.join(flat)}. Leave them out of data.channels{rebuild}.")
    # In a second of signal, a peak that lasts two or three samples is chance.
    share = max(_CLIPPED_SHARE, _CLIPPED_SAMPLES / max(reading.seconds * reading.sfreq, 1))
    if clipped := [reading.channels[row] for row in live if reading.at_limit[row] > share]:
        found.append(f"has clipped channels: {', '.join(clipped)}. data.reject_uv drops such windows.")
    if live and not _PLAUSIBLE_UV[0] <= (typical := amplitude_uv(reading, channels)) <= _PLAUSIBLE_UV[1]:
        found.append(
            f"has an implausible amplitude for EEG, {typical:.3g} µV. Give its true unit with --unit (data.unit), "
            "and add --overrule unit (data.overrule: [unit]) if the file states a wrong one."
        )
    return found
