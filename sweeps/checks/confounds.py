"""Checks for duplicate recordings, and for confounds: covariates or recording conditions associated with the label."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

from datamodules.channels import canonical
from datamodules.cohort.cohort import Cohort, labels_in
from datamodules.cohort.covariates import SMALLEST_GROUP, covariates_of
from datamodules.cohort.reading import Reading, read_all
from sweeps.checks.check import LEVEL, Check, p_text

_PERMUTATIONS = 5000
_SHOWN = 6
RECORDED_DIFFERENTLY = (
    "A model could therefore score well by detecting how the subjects were recorded instead of their condition. Test "
    "it on subjects who were all recorded in the same way, or collect such data."
)
_DANGER = (
    "A model could therefore score well by detecting this covariate in the EEG instead of the condition. Match the "
    "subjects on it, or see whether the audit's covariates check finds that the EEG adds information."
)
_KRUSKAL = "Kruskal-Wallis test"
_LOUDER_BY = 1.25
_ALL_ALIKE = (
    "every recording contains the same labels, so no property of a whole recording can be associated with them."
)


class Labelled(NamedTuple):
    """A recording's person and label."""

    person: str
    label: str
    """The class or, in a regression, the quantile group of the label."""
    value: float | None = None
    """In a regression, the numeric label."""


def duplicates(cohort: Cohort) -> Check:
    copies = defaultdict(list)
    for checked in cohort.recordings:
        copies[checked.original].append(checked.id)
    groups = [" = ".join(names) for names in copies.values() if len(names) > 1]
    detail = "No two recordings contain the same signal."
    if groups:
        more = " and more" if len(groups) > _SHOWN else ""
        detail = (
            f"These recordings are copies of the same signal: {'; '.join(groups[:_SHOWN])}{more}. Copies are always "
            "kept in the same fold, so they do not leak, but each copy counts in the score. Remove the copies and "
            "run the sweep again."
        )
    return Check(name="duplicates", flagged=bool(groups), detail=detail, values={"groups": len(groups)})


def confounds(cohort: Cohort, cache: Path | None = None) -> list[Check]:
    """Test whether the label is associated with the site, source, sampling rate, length, channels or amplitude."""
    recordings, labelled = cohort.recordings, labelled_recordings(cohort)
    return [
        by_category("site", [checked.recording.site for checked in recordings], labelled),
        by_category("source", [checked.recording.source or "one dataset" for checked in recordings], labelled),
        by_category("sampling_rate", [f"{checked.sfreq:g} Hz" for checked in recordings], labelled),
        by_number("length", [checked.seconds for checked in recordings], labelled, "s"),
        _channels(cohort, labelled, cache),
        _amplitude(cohort, labelled),
    ]


def against_the_label(cohort: Cohort, names: Sequence[str]) -> list[Check]:
    """Test each covariate against the label, except the site and the date, which have their own checks."""
    labelled, number = labelled_recordings(cohort), {subject: at for at, subject in enumerate(cohort.subjects)}
    whose = [number[checked.recording.subject] for checked in cohort.recordings]
    checks = []
    for covariate in covariates_of(cohort, names):
        if covariate.name in ("site", cohort.order.date_column):
            continue
        if not covariate.is_usable:
            checks.append(
                Check.impossible(covariate.name, f"none of its values is shared by at least {SMALLEST_GROUP} subjects.")
            )
            continue
        if covariate.numbers is None:
            checks.append(by_category(covariate.name, [covariate.groups[at] for at in whose], labelled, _DANGER))
            continue
        values = [None if np.isnan(covariate.numbers[at]) else covariate.numbers[at] for at in whose]
        unit = "(rank)" if covariate.is_ranked else ""
        checks.append(by_number(covariate.name, values, labelled, unit, _DANGER, fewest=SMALLEST_GROUP))
    return checks


def labelled_recordings(cohort: Cohort) -> list[Labelled]:
    """Return each recording's person and label.

    Where labels mark periods of time, the recording's label is the set of labels that it contains besides the
    background, such as seizures.
    """
    found = []
    for checked in cohort.recordings:
        held = labels_in(checked.recording, cohort.background)
        if len(held) > 1:
            held.discard(checked.recording.label or cohort.background or "")
        label = " and ".join(sorted(cohort.strata[one] for one in held)) or "unlabelled"
        found.append(Labelled(checked.person, label, None if cohort.classes else float(held.pop())))
    return found


def by_category(
    name: str, values: Sequence[str | None], labelled: Sequence[Labelled], danger: str = RECORDED_DIFFERENTLY
) -> Check:
    """Test a categorical property against the label. `values` has an entry for each recording.

    Classes use a chi-squared permutation test, and a regression a Kruskal-Wallis test. A person's recordings are not
    independent, so those with the same value and label count once.
    """
    words = name.replace("_", " ")
    if all(value is None for value in values):
        return Check.impossible(name, f"the data gives no {words}.")
    if len(set(values)) < 2:
        return Check(name=name, flagged=False, detail=f"The recordings do not differ in {words}.")
    if len({one.label for one in labelled}) < 2:
        return Check.impossible(name, _ALL_ALIKE)
    if labelled[0].value is not None:
        return _number_by_category(name, values, labelled, danger)
    observed = sorted(
        {(one.person, value or "not given", one.label) for one, value in zip(labelled, values, strict=True)}
    )
    _, kinds, labels = zip(*observed, strict=True)
    counts = Counter(zip(kinds, labels, strict=True))
    shares = "; ".join(
        f"{kind}: " + ", ".join(f"{counts[kind, label]} {label}" for label in sorted(set(labels)))
        for kind, _ in Counter(kinds).most_common(_SHOWN)
    )
    return verdict(
        name, "chi-squared permutation test", _association(kinds, labels), f"Subjects by {words}: {shares}.", danger
    )


def by_number(
    name: str,
    values: Sequence[float | None],
    labelled: Sequence[Labelled],
    unit: str = "",
    danger: str = RECORDED_DIFFERENTLY,
    fewest: int = 1,
) -> Check:
    """Test a numeric property against the label. `values` has an entry for each recording.

    Classes use a Kruskal-Wallis test, and a regression Spearman's correlation. A class's median is shown only if the
    class has at least `fewest` people.
    """
    words, groups = name.replace("_", " "), _by_label(values, labelled)
    if not groups:
        return Check.impossible(name, f"the data gives no {words}.")
    if np.ptp([value for value in values if value is not None]) < 1e-6:
        return Check(name=name, flagged=False, detail=f"The recordings do not differ in {words}.")
    if len({one.label for one in labelled}) < 2:
        return Check.impossible(name, _ALL_ALIKE)
    if len(groups) < 2:
        return Check.impossible(name, f"the data gives the {words} of one class only.")
    if labelled[0].value is not None:
        return _number_by_number(name, values, labelled, danger)
    all_equal = np.ptp(np.concatenate(list(groups.values()))) < 1e-6
    p_value = 1.0 if all_equal else float(stats.kruskal(*groups.values()).pvalue)
    medians = [
        f"{label} {np.median(own):.4g} {unit}".strip()
        if len(own) >= fewest
        else f"{label} not shown (too few subjects)"
        for label, own in sorted(groups.items())
    ]
    return verdict(name, _KRUSKAL, p_value, f"Median {words}: {', '.join(medians)}.", danger)


def _number_by_category(name: str, values: Sequence[str | None], labelled: Sequence[Labelled], danger: str) -> Check:
    kinds = [one._replace(label=value or "not given", value=None) for one, value in zip(labelled, values, strict=True)]
    groups = sorted(_by_label([one.value for one in labelled], kinds).items(), key=lambda item: -len(item[1]))
    medians = [f"{kind} {np.median(own):.4g}" for kind, own in groups[:_SHOWN] if len(own) >= SMALLEST_GROUP]
    facts = f"Median label by {name.replace('_', ' ')}: {', '.join(medians) or 'not shown (too few subjects)'}."
    return verdict(name, _KRUSKAL, float(stats.kruskal(*(own for _, own in groups)).pvalue), facts, danger)


def _number_by_number(name: str, values: Sequence[float | None], labelled: Sequence[Labelled], danger: str) -> Check:
    """Test Spearman's correlation of a numeric property with the label, on each person's means."""
    pairs = defaultdict(list)
    for one, value in zip(labelled, values, strict=True):
        if value is not None and one.value is not None:
            pairs[one.person].append((value, one.value))
    correlation, p_value = stats.spearmanr(*np.array([np.mean(own, axis=0) for own in pairs.values()]).T)
    facts = f"The Spearman correlation of {name.replace('_', ' ')} with the label is {np.nan_to_num(correlation):.2f}."
    return verdict(name, "Spearman test", float(np.nan_to_num(p_value, nan=1.0)), facts, danger)


def _by_label(values: Sequence[float | None], labelled: Sequence[Labelled]) -> dict[str, list[float]]:
    """Group the values by label. A person counts once for each label, with the mean of those recordings."""
    observed, groups = defaultdict(list), defaultdict(list)
    for one, value in zip(labelled, values, strict=True):
        if value is not None:
            observed[one].append(value)
    for one, own in observed.items():
        groups[one.label].append(float(np.mean(own)))
    return groups


def _amplitude(cohort: Cohort, labelled: Sequence[Labelled]) -> Check:
    """Test the amplitude against the label, and flag only a large difference.

    A real difference in one brain rhythm also changes the amplitude, but only a little.
    """
    amplitudes = [checked.amplitude_uv for checked in cohort.recordings]
    check = by_number("amplitude", amplitudes, labelled, "µV", danger="")
    if not check.flagged:
        return check
    medians = [float(np.median(group)) for group in _by_label(amplitudes, labelled).values()]
    flagged = max(medians) >= _LOUDER_BY * min(medians)
    if flagged:
        meaning = (
            "The cause may be brain activity, but it may also be the amplifier's gain or the files' unit, which a "
            "model could detect instead of the condition. Check whether the groups were recorded in the same way."
        )
    else:
        meaning = (
            f"This is not flagged, because the medians differ by less than {_LOUDER_BY - 1:.0%}, which a real "
            "difference in one brain rhythm can cause."
        )
    return check.model_copy(update={"flagged": flagged, "detail": check.detail + meaning})


def _channels(cohort: Cohort, labelled: Sequence[Labelled], cache: Path | None) -> Check:
    """Test the files' sets of channels against the label.

    Unused channels count too: they reveal the recording set-up.
    """
    readings = read_all([checked.recording for checked in cohort.recordings], cache)
    sets = [set(map(canonical, reading.channels)) for reading in readings if isinstance(reading, Reading)]
    if unread := len(readings) - len(sets):
        return Check.impossible("channels", f"{unread} of the recordings can no longer be read.")
    shared = set.intersection(*sets)
    return by_category("channels", [_set_up(sorted(own - shared)) for own in sets], labelled)


def _set_up(extra: list[str]) -> str:
    return f"with {' '.join(extra)}" if extra else "with only the channels that all recordings have"


def _association(kinds: Sequence[str], labels: Sequence[str]) -> float:
    """Return the p-value of a chi-squared test of independence.

    It is computed by permutation, because a small site leaves counts too low for the chi-squared distribution.
    """
    kind, label = (np.unique(column, return_inverse=True)[1] for column in (kinds, labels))
    expected = np.outer(np.bincount(kind), np.bincount(label))

    def strength(shuffled: np.ndarray) -> float:
        table = np.bincount(kind * expected.shape[1] + shuffled, minlength=expected.size)
        return float((table**2 / expected.ravel()).sum())

    generator, seen = np.random.default_rng(0), strength(label)
    as_strong = sum(strength(generator.permutation(label)) >= seen - 1e-12 for _ in range(_PERMUTATIONS))
    return (as_strong + 1) / (_PERMUTATIONS + 1)


def verdict(name: str, test: str, p_value: float, facts: str, danger: str) -> Check:
    """Make a check from a test of association with the label. `danger` is added to the text if it is flagged."""
    flagged, words = p_value < 1 - LEVEL, name.replace("_", " ")
    if flagged:
        meaning = f"The label is significantly associated with {words} ({test}, {p_text(p_value)}). {danger}"
    else:
        meaning = f"The label is not significantly associated with {words} ({test}, {p_text(p_value)})."
    return Check(name=name, flagged=flagged, detail=f"{facts} {meaning}", values={"p_value": p_value})
