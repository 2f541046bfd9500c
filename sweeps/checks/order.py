"""Two checks of the order of recording: whether consecutive subjects have similar EEG, and whether they share a label.

Subjects who are recorded one after another may share a cap, an amplifier's settings or a room. A random split by
subject puts each such batch in both the training set and the test set, and so scores too high (Soneson, Gerster and
Delorenzi, 2014). The order may also reflect age or something else, so the checks cannot identify the cause.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import scipy
from numpy.typing import NDArray

from datamodules.cohort.cohort import CheckedRecording, Cohort
from datamodules.cohort.covariates import SMALLEST_GROUP
from datamodules.errors import DataError
from datamodules.preparation.cache import home_of, open_cached
from datamodules.preparation.conditioning import Conditioning
from datamodules.readers.signal import Samples
from sweeps.checks.check import LEVEL, Check, p_text
from sweeps.checks.confounds import RECORDED_DIFFERENTLY, Labelled, labelled_recordings, verdict
from sweeps.scoring.units import Floats

BATCHES, DATE = "batches", "date"
_FEWEST_PEOPLE = 16
_FEWEST_IN_A_CLASS = 4
_MOST_IN_A_CLASS, _MOST_DATED = 150, 300
_MOST_CHANNELS = 32
_SECONDS = 60.0
_BAND_EDGES_HZ = (1, 4, 8, 12, 20, 30, 45)
_DECAY_LENGTHS = (1.0, 3.0, 9.0)
"""The distances in the order over which similarity may decay. The size of a batch is unknown, so each is tried."""
_SAME_DAY = 0.1
_PERMUTATIONS = 1999
_AFTER_RANDOM_FOLDS = (
    "Random folds put subjects of each batch in both the training set and the test set, so the estimate may be too "
    "high for subjects who are recorded later. To allow for this, run the sweep with validation.split: order, or "
    "evaluate the model on a later cohort."
)
_AFTER_ORDERED_FOLDS = (
    "This sweep is already split by order, which removes part of the bias, but the estimate may still be too high for "
    "subjects who are recorded later. To confirm it, evaluate the model on a later cohort."
)


def batches(cohort: Cohort, cache: Path, *, split_by_order: bool) -> Check:
    return neighbours_are_alike(cohort, descriptions(cohort, cache), split_by_order=split_by_order)


def descriptions(cohort: Cohort, cache: Path) -> dict[str, Floats]:
    """Compute features of the start of each person's first recording. They do not depend on what the sweep searches."""
    first: dict[str, CheckedRecording] = {}
    for checked in sorted(cohort.recordings, key=lambda one: cohort.order.ranks.get(one.id, np.inf)):
        first.setdefault(checked.person, checked)
    channels = cohort.channels[:: 1 + (len(cohort.channels) - 1) // _MOST_CHANNELS]
    highest_hz = min(checked.sfreq for checked in cohort.recordings) / 2
    described = {}
    for people in _groups(cohort):
        for person in people[-_MOST_IN_A_CLASS:]:
            if (samples := start_of(first[person], channels, _SECONDS, cache)) is not None:
                described[person] = _log_covariances(samples, first[person].sfreq, highest_hz)
    return described


def neighbours_are_alike(cohort: Cohort, described: Mapping[str, Floats], *, split_by_order: bool = False) -> Check:
    """Test whether people who are close in the order have similar EEG. `described` has each person's feature vector."""
    groups = [[person for person in people if person in described] for people in _groups(cohort)]
    groups = [people for people in groups if len(people) >= _FEWEST_IN_A_CLASS]
    if sum(map(len, groups)) < _FEWEST_PEOPLE or not len(described[groups[0][0]]):
        return Check.impossible(BATCHES, f"the check needs the EEG of at least {_FEWEST_PEOPLE} subjects.")
    value = {one.person: float(one.recording.label or "nan") for one in cohort.recordings if not cohort.classes}
    similarities = [
        _similarities(np.array([described[person] for person in people]), np.array([value.get(p, 0.0) for p in people]))
        for people in groups
    ]
    z, p_value = _test([(similarity, np.arange(len(similarity))) for similarity in similarities], _DECAY_LENGTHS)
    flagged, others = (
        p_value < 1 - LEVEL,
        "that of other subjects of the same class" if cohort.classes else "their labels explain",
    )
    detail = (
        f"The order of recording was taken from {cohort.order.source}. The EEG of subjects who are close in that "
        f"order is {'' if flagged else 'not '}significantly more alike than {others} (permutation test, z = {z:.1f}, "
        f"{p_text(p_value)})."
    )
    if flagged:
        detail += " This suggests batch effects, such as a change of cap, amplifier or room during the study. "
        detail += _AFTER_ORDERED_FOLDS if split_by_order else _AFTER_RANDOM_FOLDS
    return Check(name=BATCHES, flagged=flagged, detail=detail, values={"z": z, "p_value": p_value})


def date(cohort: Cohort) -> Check:
    """Test whether the label is associated with the date. A person counts once for each label, on its first date."""
    days: dict[Labelled, int] = {}
    for checked, labelled in zip(cohort.recordings, labelled_recordings(cohort), strict=True):
        if day := cohort.order.days.get(checked.id):
            days[labelled] = min(day, days.get(labelled, day))
    if len(set(days.values())) < 2:
        return Check.impossible(DATE, "the data gives no recording dates, or they are all the same.")
    if len({one.label for one in days}) < 2:
        return Check.impossible(DATE, "all the recordings that have a date have the same labels.")
    people = sorted(days, key=days.__getitem__)
    sampled = people[:: 1 + len(people) // _MOST_DATED]
    labels = np.unique([one.label for one in sampled], return_inverse=True)[1]
    columns = np.eye(labels.max() + 1)[labels] if cohort.classes else scipy.stats.rankdata([o.value for o in sampled])
    centred = (columns - columns.mean(axis=0)).reshape(len(sampled), -1)
    ranks = np.unique([days[one] for one in sampled], return_inverse=True)[1]
    _, p_value = _test([(centred @ centred.T, ranks)], (_SAME_DAY, *_DECAY_LENGTHS, len(sampled) / 4))
    return verdict(DATE, "permutation test", p_value, _by_day(people, days), RECORDED_DIFFERENTLY)


def _by_day(people: list[Labelled], days: Mapping[Labelled, int]) -> str:
    """Describe the labels on the busiest date if it dominates, and otherwise in each half.

    `people` is sorted by date.
    """

    def labels(group: list[Labelled]) -> str:
        if len(group) < SMALLEST_GROUP:
            return "too few subjects to show"
        if group[0].value is not None:
            return f"a median label of {np.median([one.value or 0.0 for one in group]):.4g}"
        return ", ".join(f"{count} {label}" for label, count in sorted(Counter(one.label for one in group).items()))

    (busiest, size), half = Counter(days.values()).most_common(1)[0], len(people) // 2
    if size >= max(SMALLEST_GROUP, len(people) / 5):
        on, off = ([one for one in people if (days[one] == busiest) is wanted] for wanted in (True, False))
        return f"The date with the most recordings has {labels(on)}; all other dates together have {labels(off)}."
    return (
        f"By date of recording, the earlier half of the subjects has {labels(people[:half])}; the later half has "
        f"{labels(people[half:])}."
    )


def _groups(cohort: Cohort) -> list[list[str]]:
    """Return the people of each class, in the order of recording. A regression has one group."""
    labels: dict[str, set[str]] = defaultdict(set)
    groups = defaultdict(list)
    for checked in cohort.recordings if cohort.classes else ():
        labels[checked.person].update(cohort.subject_labels[checked.recording.subject])
    for person in cohort.people_in_order:
        groups[frozenset(labels[person])].append(person)
    return list(groups.values())


def start_of(checked: CheckedRecording, channels: tuple[str, ...], seconds: float, cache: Path) -> Samples | None:
    """Return the unfiltered start of the recording's longest segment, or None if it can no longer be read."""
    start, length = max(checked.segments, key=lambda segment: segment[1])
    part = checked.recording.model_copy(update={"start_seconds": start, "stop_seconds": start + min(length, seconds)})
    conditioning = Conditioning(channels=channels, sfreq=checked.sfreq, allow_missing=True)
    try:
        signal = open_cached(home_of(cache, checked.recording, checked.digest), checked.recording)
        return next(conditioning.segments(signal, part)).samples
    except (DataError, StopIteration):
        return None


def _log_covariances(samples: Samples, sfreq: float, highest_hz: float) -> Floats:
    """Return the matrix logarithm of each band's channel covariance, which is the tangent space at the identity."""
    length = min(samples.shape[1], round(sfreq))
    hz, _, spectra = scipy.signal.spectrogram(samples, sfreq, "hann", length, length // 2, mode="complex")
    vectors = [np.zeros(0)]
    for low, high in pairwise(_BAND_EDGES_HZ):
        if high > highest_hz:
            break
        band = spectra[:, (hz >= low) & (hz < high)].reshape(len(samples), -1)
        powers, axes = np.linalg.eigh((band @ band.conj().T).real.astype(float) / max(band.shape[1], 1))
        logarithm = (axes * np.log(powers.clip(0) + 1e-4 * abs(powers.mean()) + 1e-12)) @ axes.T
        vectors.append(logarithm[np.triu_indices(len(samples))])
    return np.concatenate(vectors)


def _similarities(features: Floats, label: Floats) -> Floats:
    """Return the cosine similarity of each pair of people, on the features' standardised residuals given the label."""
    design = np.column_stack([np.ones(len(label)), label])
    residuals = features - design @ np.linalg.lstsq(design, features, rcond=None)[0]
    residuals /= residuals.std(axis=0).clip(1e-9)
    residuals /= np.linalg.norm(residuals, axis=1, keepdims=True).clip(1e-9)
    return np.asarray(residuals @ residuals.T)


def _test(groups: Sequence[tuple[Floats, NDArray[np.int64]]], decay_lengths: Sequence[float]) -> tuple[float, float]:
    """Test whether people are more similar the closer they are in the order, by a Mantel-type permutation test.

    Each group has a similarity matrix and its people's positions. Returns the largest z over the decay lengths, and its
    p-value under permutations within each group.
    """
    generator, sums = np.random.default_rng(0), np.zeros((1 + _PERMUTATIONS, len(decay_lengths)))
    for similarity, places in groups:
        gaps, others = np.abs(places[:, None] - places), 1 - np.eye(len(places))
        weights = np.array([(np.exp(-gaps / length) * others).ravel() for length in decay_lengths])
        for at in range(len(sums)):
            order = generator.permutation(len(places)) if at else np.arange(len(places))
            sums[at] += weights @ similarity[order][:, order].ravel()
    varies = sums.std(axis=0) > 1e-9 * np.abs(sums).max()
    largest = ((sums - sums.mean(axis=0))[:, varies] / sums.std(axis=0)[varies]).max(axis=1, initial=-np.inf)
    return float(largest[0]) if varies.any() else 0.0, float(np.mean(largest >= largest[0] - 1e-9))
