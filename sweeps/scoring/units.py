"""Predictions at the unit that is scored: a subject, a clip or a window."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from datamodules.cohort.cohort import Cohort

Unit = Literal["subject", "clip", "window"]
Vote = Literal["mean", "majority"]
Floats = NDArray[np.float64]
_KEYS = {"subject": ["repeat", "subject"], "clip": ["repeat", "recording", "clip"]}
_TIE_BREAK = 1e-6


@dataclass(frozen=True)
class Units:
    n_subjects: int
    has_positive: bool
    """Whether the last class is the positive one. Without one, metrics are means over the classes."""
    subject: NDArray[np.int64]
    label: NDArray[np.int64]
    probabilities: Floats
    threshold: Floats
    """On the positive class's probability. NaN where the likeliest class is taken."""
    events: Floats | None = None
    """For each subject: events found, events marked, false alarms, hours, and the delays' sum in seconds."""

    def decisions(self) -> NDArray[np.int64]:
        return decide(self.probabilities, self.threshold)

    def seen(self) -> NDArray[np.bool_]:
        return np.bincount(self.subject, minlength=self.n_subjects) > 0

    def filled_from(self, donor: "Units") -> "Units":
        """These predictions, and the donor's for the subjects that they lack."""
        seen = self.seen()
        lent = ~seen[donor.subject]
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(donor, name)[lent]])
            for name in ("subject", "label", "probabilities", "threshold")
        }
        if self.events is not None and donor.events is not None:
            joined["events"] = np.where(seen[:, None], self.events, donor.events)
        return replace(self, **joined)


def decide(probabilities: NDArray[Any], threshold: NDArray[Any] | float) -> NDArray[np.int64]:
    return np.where(np.isnan(threshold), probabilities.argmax(axis=-1), probabilities[..., -1] >= threshold)


def ballots(probabilities: NDArray[Any], vote: Vote) -> Floats:
    """What each window adds to its unit's mean. A tied majority goes to the higher mean probability."""
    exact = probabilities.astype(np.float64)
    if vote == "mean":
        return exact
    return np.asarray((1 - _TIE_BREAK) * np.eye(exact.shape[1])[exact.argmax(axis=1)] + _TIE_BREAK * exact)


def pool(predictions: pd.DataFrame, cohort: Cohort, unit: Unit, vote: Vote = "mean") -> Units:
    """From a row for each window. A screener's middling epochs are left out."""
    label = pd.Index(cohort.classes).get_indexer(predictions["label"])
    predictions, label = predictions[label >= 0], label[label >= 0]
    subject = pd.Index(cohort.subjects).get_indexer(predictions["subject"])
    probabilities = predictions[[f"p_{name}" for name in cohort.classes]].to_numpy(np.float64)
    threshold = predictions["threshold"].to_numpy(np.float64)
    if unit != "window":
        keys = [*_KEYS[unit], "label"]
        _, first, group = np.unique(predictions.groupby(keys).ngroup(), return_index=True, return_inverse=True)
        sums = np.stack([np.bincount(group, column) for column in ballots(probabilities, vote).T], axis=1)
        probabilities = sums / np.bincount(group)[:, None]
        subject, label, threshold = subject[first], label[first], threshold[first]
    return Units(len(cohort.subjects), cohort.positive is not None, subject, label, probabilities, threshold)


def average(members: Sequence[Units]) -> Units:
    """The mean of several models' probabilities for each subject. Repeats stay apart: only one is ever served."""
    if len(members) == 1:
        return members[0]
    size = members[0].n_subjects
    places = np.concatenate([_repeats(member.subject) * size + member.subject for member in members])
    label = np.concatenate([member.label for member in members])
    probabilities = np.concatenate([member.probabilities for member in members])
    seen, first, group = np.unique(places, return_index=True, return_inverse=True)
    means = np.stack([np.bincount(group, column) for column in probabilities.T], axis=1) / np.bincount(group)[:, None]
    threshold = np.full(len(seen), members[0].threshold[0])
    return replace(members[0], subject=seen % size, label=label[first], probabilities=means, threshold=threshold)


def _repeats(subject: NDArray[np.int64]) -> NDArray[np.int64]:
    """For each row, how many rows of its subject come before it."""
    order = np.argsort(subject, kind="stable")
    before = np.empty_like(order)
    before[order] = np.arange(len(order)) - np.searchsorted(subject[order], subject[order])
    return before
