"""Predictions at the unit that is scored: a subject, a recording, a clip or a window."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from datamodules.cohort.cohort import Cohort

if TYPE_CHECKING:  # Reading a spec needs the table of metrics, and should not wait for pandas.
    import pandas as pd

Unit = Literal["subject", "recording", "clip", "window"]
Vote = Literal["mean", "majority"]
Floats = NDArray[np.float64]
_ROWS = ("subject", "label", "outputs", "threshold", "place", "site", "baseline")
_TIE_BREAK = 1e-6


@dataclass(frozen=True)
class Units:
    n_subjects: int
    has_positive: bool
    """Whether the last class is the positive one. Without one, metrics are means over the classes."""
    subject: NDArray[np.int64]
    label: NDArray[Any]
    """The index of the true class, or the true value."""
    outputs: Floats
    """(units, outputs): the probability of each class, or the predicted value."""
    threshold: Floats
    """The threshold on the positive class's probability. NaN where the most probable class is predicted."""
    events: Floats | None = None
    """For each subject, the `events.COUNTS` of one repeat."""
    repeats: int = 1
    """How many times cross-validation predicted each unit."""
    place: NDArray[np.int64] | None = None
    """An index of each row's unit and repeat, which is the same in every trial. None for windows."""
    site: NDArray[np.int64] | None = None
    """A number for each row's site, under a split by site."""
    baseline: Floats | None = None
    """For a regression, the mean label of the subjects that trained each row's model."""

    def decisions(self) -> NDArray[np.int64]:
        return decide(self.outputs, self.threshold)

    def seen(self) -> NDArray[np.bool_]:
        """Return a mask of the tested subjects. One whose windows were all rejected may still have missed events."""
        predicted = np.bincount(self.subject, minlength=self.n_subjects) > 0
        return predicted if self.events is None else predicted | (self.events > 0).any(axis=1)

    def only(self, subjects: NDArray[np.bool_]) -> "Units":
        """Return the predictions for the subjects in this mask."""
        kept = subjects[self.subject]
        rows: dict[str, Any] = {name: column[kept] for name, column in self._rows().items()}
        return replace(self, events=None if self.events is None else self.events * subjects[:, None], **rows)

    def renumbered(self, subjects: NDArray[np.int64]) -> "Units":
        """Return the predictions for these subjects, renumbered in this order."""
        number = np.full(self.n_subjects, -1)
        number[subjects] = np.arange(len(subjects))
        kept = self.only(number >= 0)
        events = None if self.events is None else self.events[subjects]
        return replace(kept, n_subjects=len(subjects), subject=number[kept.subject], events=events)

    def filled_from(self, donor: "Units") -> "Units":
        """Return these predictions, with the donor's added for the subjects that they lack."""
        added = donor.only(~self.seen())
        joined: dict[str, Any] = {
            name: np.concatenate([column, getattr(added, name)]) for name, column in self._rows().items()
        }
        if self.events is not None and added.events is not None:
            joined["events"] = self.events + added.events
        return replace(self, **joined)

    def _rows(self) -> dict[str, NDArray[Any]]:
        return {name: column for name in _ROWS if (column := getattr(self, name)) is not None}


def ratio(above: Floats, below: Floats) -> Floats:
    """Divide, giving NaN where the denominator is not positive."""
    return np.asarray(above / np.where(below > 0, below, np.nan))


def decide(probabilities: NDArray[Any], threshold: NDArray[Any] | float) -> NDArray[np.int64]:
    return np.where(np.isnan(threshold), probabilities.argmax(axis=-1), probabilities[..., -1] >= threshold)


def ballots(probabilities: NDArray[Any], vote: Vote) -> Floats:
    """Return what each window contributes to its unit's mean. A tied majority goes to the higher mean probability."""
    exact = probabilities.astype(np.float64)
    if vote == "mean":
        return exact
    return np.asarray((1 - _TIE_BREAK) * np.eye(exact.shape[1])[exact.argmax(axis=1)] + _TIE_BREAK * exact)


def pool(predictions: "pd.DataFrame", cohort: Cohort, unit: Unit, vote: Vote = "mean") -> Units:
    """Pool a table with a row for each window into predictions by `unit`. A screener's middling epochs are left out."""
    code = _places(predictions["label"], cohort.labels)
    if cohort.classes and (unscored := cohort.observed[code] < 0).any():
        predictions, code = predictions[~unscored], code[~unscored]
    label = cohort.observed[code]
    baseline = predictions["baseline"].to_numpy(np.float64) if "baseline" in predictions else None
    subject = _places(predictions["subject"], cohort.subjects)
    outputs = np.column_stack([predictions[name].to_numpy(np.float64) for name in cohort.output_columns])
    threshold = predictions["threshold"].to_numpy(np.float64)
    repeat = predictions["repeat"].to_numpy(np.int64)
    size, has_positive, repeats = len(cohort.subjects), cohort.positive is not None, max(1, len(np.unique(repeat)))
    if unit == "window":
        return Units(size, has_positive, subject, label, outputs, threshold, repeats=repeats, baseline=baseline)
    if unit == "subject":
        place = repeat * size + subject
    else:
        recording = _places(predictions["recording"], [checked.id for checked in cohort.recordings])
        place = repeat * len(cohort.recordings) + recording
    if unit == "clip":  # A clip may span a change of label, and then counts once for each.
        place = (place << 32) + predictions["clip"].to_numpy(np.int64) * len(cohort.labels) + code
    place, first, means = _means(place, ballots(outputs, vote))
    units = Units(size, has_positive, subject[first], label[first], means, threshold[first], None, repeats, place)
    return units if baseline is None else replace(units, baseline=baseline[first])


def _places(column: "pd.Series", names: Sequence[str]) -> NDArray[np.int64]:
    """Return each entry's index in `names`, or -1. A pandas Index would be slow to build for a small fold."""
    place = {name: index for index, name in enumerate(names)}
    codes, distinct = column.array.factorize(use_na_sentinel=False)
    return np.array([place.get(name, -1) for name in distinct], dtype=np.int64).take(np.asarray(codes))


def average(members: Sequence[Units]) -> Units:
    """Average several models' outputs for each unit.

    Repeats are not averaged, because only one model is ever deployed.
    """
    if len(members) == 1:
        return members[0]
    rows = {name: np.concatenate([getattr(member, name) for member in members]) for name in members[0]._rows()}
    _, first, means = _means(rows["place"], rows["outputs"])
    kept: dict[str, Any] = {name: column[first] for name, column in rows.items() if name != "outputs"}
    return replace(members[0], outputs=means, **kept)


def _means(place: NDArray[np.int64], outputs: Floats) -> tuple[NDArray[np.int64], NDArray[np.int64], Floats]:
    """Return each distinct place, the index of its first row, and the mean of its rows."""
    distinct, first, group = np.unique(place, return_index=True, return_inverse=True)
    sums = np.stack([np.bincount(group, column) for column in outputs.T], axis=1)
    return distinct, first, sums / np.bincount(group)[:, None]
