"""Checks that need no training: copies, and labels that follow from how a recording was made."""

from collections import Counter, defaultdict
from collections.abc import Callable

import numpy as np
from scipy import stats

from datamodules.cohort.cohort import CheckedRecording, Cohort, labels_in
from sweeps.auditing.check import LEVEL, Check

_PERMUTATIONS = 5000
_CATEGORIES: dict[str, Callable[[CheckedRecording], str | None]] = {
    "site": lambda checked: checked.recording.site,
    "source": lambda checked: checked.recording.source,
    "sampling_rate": lambda checked: f"{checked.sfreq:g} Hz",
}


def duplicates(cohort: Cohort) -> Check:
    copies = defaultdict(list)
    for checked in cohort.recordings:
        copies[checked.original].append(checked.id)
    groups = [" = ".join(names) for names in copies.values() if len(names) > 1]
    detail = (
        f"These recordings hold one signal: {'; '.join(groups[:5])}{' and more' * (len(groups) > 5)}. No fold parts "
        "them, but each copy counts in the score. Remove the copies."
        if groups
        else "No two recordings hold the same signal."
    )
    return Check(name="duplicates", flagged=bool(groups), detail=detail, values={"groups": len(groups)})


def confounds(cohort: Cohort) -> list[Check]:
    """One observation for each person and label, since a person's recordings are not independent."""
    observed: dict[tuple[str, str], list[CheckedRecording]] = defaultdict(list)
    for checked in cohort.recordings:
        if len(own := labels_in(checked.recording, cohort.background)) == 1:
            observed[checked.person, own.pop()].append(checked)
    labels = [label for _, label in observed]
    if len(set(labels)) < 2:
        detail = "Labels mark time within recordings, so they cannot follow from a property of the whole recording."
        return [Check(name=name, flagged=False, detail=detail) for name in (*_CATEGORIES, "length")]
    checks = [
        _by_category(name, [read(recordings[0]) or "not given" for recordings in observed.values()], labels)
        for name, read in _CATEGORIES.items()
    ]
    return [
        *checks,
        _by_length([float(np.mean([m.seconds for m in recordings])) for recordings in observed.values()], labels),
    ]


def _by_category(name: str, values: list[str], labels: list[str]) -> Check:
    words = name.replace("_", " ")
    if len(set(values)) < 2:
        return Check(name=name, flagged=False, detail=f"The recordings do not differ in {words}, or none is given.")
    value, label = (np.unique(column, return_inverse=True)[1] for column in (values, labels))

    def association(shuffled: np.ndarray) -> float:
        table = np.zeros((value.max() + 1, label.max() + 1))
        np.add.at(table, (value, shuffled), 1)
        return float((table**2 / np.outer(table.sum(axis=1), table.sum(axis=0))).sum() - 1)  # Chi-squared over n.

    # By permutation, because a small site leaves cells too thin for the chi-squared distribution.
    generator, seen = np.random.default_rng(0), association(label)
    as_strong = sum(association(generator.permutation(label)) >= seen - 1e-12 for _ in range(_PERMUTATIONS))
    p_value = (as_strong + 1) / (_PERMUTATIONS + 1)
    counts = Counter(zip(values, labels, strict=True))
    shares = "; ".join(
        f"{one}: " + ", ".join(f"{counts[one, of]} {of}" for of in sorted(set(labels)))
        for one in sorted(set(values))[:6]
    )
    return _verdict(name, p_value, f"Subjects by {words}: {shares}.")


def _by_length(seconds: list[float], labels: list[str]) -> Check:
    if max(seconds) - min(seconds) < 1e-6:
        return Check(name="length", flagged=False, detail="All recordings are equally long.")
    groups = {of: [s for s, label in zip(seconds, labels, strict=True) if label == of] for of in sorted(set(labels))}
    medians = ", ".join(f"{of} {np.median(lengths):.0f} s" for of, lengths in groups.items())
    return _verdict("length", float(stats.kruskal(*groups.values()).pvalue), f"Median length: {medians}.")


def _verdict(name: str, p_value: float, facts: str) -> Check:
    flagged, words = p_value < 1 - LEVEL, name.replace("_", " ")
    meaning = (
        f"The label follows in part from {words} (p = {p_value:.2g}). A model may learn how the classes were recorded, "
        "and not how they differ."
        if flagged
        else f"The label does not clearly follow from {words} (p = {p_value:.2g})."
    )
    return Check(name=name, flagged=flagged, detail=f"{facts} {meaning}", values={"p_value": p_value})
