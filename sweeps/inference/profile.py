"""Summary statistics of a cohort, for comparing it with another. They hold no signals and no individual's data."""

import json
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from datamodules.cohort.cohort import CheckedRecording, Cohort
from datamodules.cohort.reading import Reading, read_all
from datamodules.records import Frozen, ReadHints
from sweeps.checks.order import start_of

FOLDER = "training"
_BANDS_HZ = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 12), "beta": (12, 30), "gamma": (30, 45)}
_MOST_SPECTRA, _SPECTRUM_SECONDS = 60, 30.0


class Profile(Frozen):
    """A field is None if it is unknown, as for a model that was promoted without a profile."""

    rates_hz: tuple[float, ...] | None = None
    channels: tuple[str, ...] | None = None
    """The scalp channels that every recording has, whether or not a model uses them."""
    amplitude_uv: tuple[float, float, float] | None = None
    """The lowest, the median and the highest amplitude among the recordings."""
    band_shares: dict[str, float] | None = None
    """Each band's share of the power up to 45 Hz, in the median recording."""
    prevalence: dict[str, float] | None = None
    """Each class's share of the subjects or, where labels are in time, of the time."""
    labels: tuple[float, float] | None = None
    """For a regression, the mean and the standard deviation of the recordings' labels."""


@dataclass(frozen=True)
class Training:
    """What is kept beside a registered model about the cohort that trained it."""

    profile: Profile
    landmarks: tuple[tuple[int, ...], ...] = ()
    """For each recording, the hashes by which a copy of it is recognised."""
    background: str | None = None
    event_rules: str = "szcore"
    expected: dict[str, dict[str, float | None]] = field(default_factory=dict)
    """By metric, the value and the interval that its sweep expected on new subjects."""

    def save(self, folder: Path) -> None:
        folder.mkdir()
        about: dict[str, object] = {
            "background": self.background,
            "event_rules": self.event_rules,
            "landmarks": self.landmarks,
        }
        about |= {"expected": self.expected, "profile": self.profile.model_dump()}
        (folder / "training.json").write_text(json.dumps(about), encoding="utf-8")

    @classmethod
    def load(cls, folder: Path) -> "Training":
        about = json.loads((folder / "training.json").read_bytes())
        landmarks = tuple(map(tuple, about["landmarks"]))
        return cls(Profile(**about["profile"]), landmarks, about["background"], about["event_rules"], about["expected"])


def training_of(cohort: Cohort, event_rules: str, cache: Path) -> Training:
    readings = readings_of(cohort, cache)
    landmarks = tuple(reading.landmarks for reading in readings)
    return Training(profile_of(cohort, readings, cache), landmarks, cohort.background, event_rules)


def usual_input(cohort: Cohort) -> dict[str, Any]:
    """The fields of a model's description that say what its recordings were like."""
    hints = [checked.recording.hints.model_dump() for checked in cohort.recordings]
    shared = {key: value for key, value in hints[0].items() if all(one[key] == value for one in hints)}
    amplitudes = [checked.amplitude_uv for checked in cohort.recordings]
    return {"hints": ReadHints(**shared), "amplitude_uv": (min(amplitudes), max(amplitudes))}


def readings_of(cohort: Cohort, cache: Path) -> list[Reading]:
    """The readings of the recordings that still exist and are unchanged."""
    readings = read_all([checked.recording for checked in cohort.recordings], cache)
    pairs = zip(readings, cohort.recordings, strict=True)
    return [reading for reading, checked in pairs if isinstance(reading, Reading) and reading.digest == checked.digest]


def profile_of(cohort: Cohort, readings: list[Reading], cache: Path, *, labelled: bool = True) -> Profile:
    low, median, high = np.percentile([checked.amplitude_uv for checked in cohort.recordings], [0, 50, 100])
    channels = None
    if readings:
        channels = tuple(name for name in readings[0].eeg_channels if all(name in one.eeg_channels for one in readings))
    unchanged = {reading.digest for reading in readings}
    sampled = [checked for checked in cohort.recordings if checked.digest in unchanged]
    sampled = sampled[:: 1 + len(sampled) // _MOST_SPECTRA]
    shares = [found for checked in sampled if (found := _band_shares(checked, cohort.channels, cache)) is not None]
    values = [] if cohort.classes else [float(checked.recording.label or "nan") for checked in cohort.recordings]
    return Profile(
        rates_hz=tuple(sorted({checked.sfreq for checked in cohort.recordings})),
        channels=channels,
        amplitude_uv=(low, median, high),
        band_shares=dict(zip(_BANDS_HZ, np.median(shares, axis=0).tolist(), strict=True)) if shares else None,
        prevalence=_prevalence(cohort) if labelled and cohort.classes else None,
        labels=(np.mean(values), np.std(values)) if labelled and values else None,
    )


def _band_shares(checked: CheckedRecording, channels: tuple[str, ...], cache: Path) -> list[float] | None:
    if (samples := start_of(checked, channels, _SPECTRUM_SECONDS, cache)) is None:
        return None
    hz, power = scipy.signal.welch(samples, checked.sfreq, nperseg=min(samples.shape[1], round(checked.sfreq)))
    by_band = np.array([power[:, (hz >= low) & (hz < high)].sum() for low, high in _BANDS_HZ.values()])
    return list(by_band / by_band.sum()) if by_band.sum() > 0 else None


def _prevalence(cohort: Cohort) -> dict[str, float]:
    amounts: dict[str | None, float] = dict(Counter(label for own in cohort.subject_labels.values() for label in own))
    if not cohort.one_label_each:
        amounts = dict.fromkeys((*cohort.labels, None), 0.0)
        for checked in cohort.recordings:
            outside = checked.seconds
            for event in checked.recording.events or ():
                amounts[event.label] += event.stop_seconds - event.start_seconds
                outside -= event.stop_seconds - event.start_seconds
            amounts[checked.recording.label or cohort.background] += max(outside, 0.0)
    total = sum(amounts.get(name, 0.0) for name in cohort.classes)
    return {name: amounts.get(name, 0.0) / (total or 1.0) for name in cohort.classes}
