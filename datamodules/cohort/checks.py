"""Checks of a single recording that has been read."""

import numpy as np

from datamodules.channels import canonical, missing_channels, rows_of, stand_ins
from datamodules.cohort.reading import Reading
from datamodules.preparation.interpolation import FLAT_UV, NO_REPAIR, Repair, repair_for

_CLIPPED_SHARE, _CLIPPED_SAMPLES = 0.005, 5
_PLAUSIBLE_UV = (0.1, 10_000.0)


def used_std_uv(reading: Reading, channels: tuple[str, ...]) -> dict[int, float]:
    """Return the standard deviation of each signal that `channels` are derived from, keyed by its index in the file."""
    return {row: reading.std_uv[row] or 0.0 for row in rows_of(reading.offered, channels)}


def amplitude_uv(reading: Reading, channels: tuple[str, ...]) -> float:
    """Return the median standard deviation of the channels that are not flat."""
    return float(np.median([std for std in used_std_uv(reading, channels).values() if std > FLAT_UV] or [0.0]))


def empty_among(reading: Reading, channels: tuple[str, ...]) -> list[str]:
    """Return the signals that `channels` would be derived from and that contain only missing values."""
    rows = rows_of(reading.offered | reading.empty, channels) if reading.empty else []
    return [reading.empty[row] for row in rows if row in reading.empty]


def flat_rows(reading: Reading) -> list[int]:
    return [row for row in reading.offered if (reading.std_uv[row] or 0.0) <= FLAT_UV]


def repair(reading: Reading, channels: tuple[str, ...]) -> Repair:
    """Return the interpolation that `data.interpolate` would apply to the recording."""
    return repair_for(reading.offered, flat_rows(reading), channels)


def interpolated(reading: Reading, channels: tuple[str, ...], *, interpolate: bool) -> Repair:
    """Return the interpolation that is really applied: none if it is switched off or impossible."""
    return planned if interpolate and not (planned := repair(reading, channels)).refusal else NO_REPAIR


def faults(
    reading: Reading, channels: tuple[str, ...], *, allow_missing: bool, seconds: float, interpolate: bool = False
) -> list[str]:
    """Return the reasons why the recording cannot be used. `seconds` is the length of the longest window or clip."""
    found = []
    planned = repair(reading, channels) if interpolate else NO_REPAIR
    rebuilt = {} if planned.refusal else dict(enumerate(planned.labels, len(reading.channels)))
    missing = missing_channels(reading.offered | rebuilt, channels)
    empty = empty_among(reading, channels)
    if reading.empty and not reading.offered:
        return ["holds only missing values. Export it again."]
    if not channels:
        found.append(
            f"has no EEG channel among {', '.join(reading.channels)}. Name the channels to use in data.channels."
        )
    elif planned.refusal and not allow_missing:
        found.append(planned.refusal)
    elif missing and (not allow_missing or len(missing) == len(channels)):
        cause = f" (there are no values in {', '.join(empty)})" if empty else ""
        rebuild = "" if interpolate else "interpolate them with data.interpolate, "
        found.append(
            f"is missing the channels {', '.join(missing)}{cause}. Pick others in data.channels, set it to "
            f"`common`, {rebuild}or fill them with zeros with data.allow_missing_channels."
        )
    if (spread := used_std_uv(reading, channels)) and max(spread.values()) <= FLAT_UV:
        found.append("is flat on every channel. Export it again.")
    longest = max((length for _, length in reading.segments), default=0.0)
    if longest < seconds - 0.5 / reading.sfreq:
        found.append(
            f"is too short: its longest continuous segment is {longest:g} s, and {seconds:g} s are needed. Shorten "
            "data.window_seconds or data.clip_seconds."
        )
    return found


def doubts(reading: Reading, channels: tuple[str, ...], *, interpolate: bool = False) -> list[str]:
    """Return warnings about the recording, which do not stop it from being used."""
    found = []
    if rebuilt := interpolated(reading, channels, interpolate=interpolate).rebuilt:
        found.append(f"has bad, flat or missing electrodes, which are interpolated: {', '.join(rebuilt)}.")
    if empty := [name for name in empty_among(reading, channels) if canonical(name) not in rebuilt]:
        found.append(f"has no values in {', '.join(empty)}. Channels without values are treated as bad channels.")
    if replaced := stand_ins(reading.offered, channels):
        pairs = ", ".join(f"{name} is read from {used}" for name, used in replaced.items())
        found.append(
            f"lacks an ear reference that data.channels names, so {pairs}. Check that this is the same reference."
        )
    if not used_std_uv(reading, channels):
        channels = reading.eeg_channels  # Having the wrong channels should not hide a wrong unit as well.
    spread = used_std_uv(reading, channels)
    live = {row: std for row, std in spread.items() if std > FLAT_UV}
    flat = [
        reading.channels[row] for row in spread if row not in live and canonical(reading.offered[row]) not in rebuilt
    ]
    if live and flat:
        rebuild = "" if interpolate else ", or interpolate them with data.interpolate"
        found.append(f"has flat channels: {', '.join(flat)}. Leave them out of data.channels{rebuild}.")
    # In a short recording, two or three equal samples at the peak can occur by chance.
    share = max(_CLIPPED_SHARE, _CLIPPED_SAMPLES / max(reading.seconds * reading.sfreq, 1))
    if clipped := [reading.channels[row] for row in live if reading.at_limit[row] > share]:
        found.append(
            f"has clipped channels: {', '.join(clipped)}. To drop windows with extreme amplitudes, set data.reject_uv."
        )
    if live and not _PLAUSIBLE_UV[0] <= (typical := amplitude_uv(reading, channels)) <= _PLAUSIBLE_UV[1]:
        found.append(
            f"has an implausible amplitude for EEG, {typical:.3g} µV. Give its true unit with --unit (data.unit), "
            "and add --overrule unit (data.overrule: [unit]) if the file states a wrong one."
        )
    return found
