"""Assign subjects to the training, validation and test sets of each fold."""

import warnings
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from datamodules.cohort.cohort import Cohort
from datamodules.cohort.targets import are_numbers
from datamodules.errors import DataError
from datamodules.records import Frozen

Indices = NDArray[np.int64]
FoldName = int | Literal["holdout", "refit"]
TRAIN, VALIDATION, TEST, LOCKED = range(4)
_AND = "\x1f"  # Joins a subject's labels into one stratum name. Labels may contain any printable character.


class ValidationSettings(Frozen):
    split: Literal["subject", "order", "leave_one_out", "site", "clip", "window", "within_subject"] = "subject"
    """What is held out in each fold. `subject` makes stratified folds of whole subjects, and `leave_one_out` tests one
    subject at a time. `order` tests a block of consecutively recorded subjects from each class, and `site` tests one
    site at a time. `clip`, `window` and `within_subject` exist to reproduce publications: they put a subject on both
    sides of the split, so their scores are marked as leaking wherever they appear."""
    folds: Annotated[int, Field(ge=2, le=1000)] = 5
    """The number of folds. The splits `leave_one_out` and `site` set their own number."""
    repeats: Annotated[int, Field(ge=1, le=100)] = 1
    """How many times the cross-validation is repeated with a new random split. The predictions of all repeats are
    pooled. The split `order` cannot be repeated."""
    holdout: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The fraction of the subjects to keep out of the search. They are scored once, when the search has ended, and give
    the estimate."""
    nested: Annotated[int, Field(ge=2, le=100)] | None = None
    """The number of outer folds for nested cross-validation. The whole search runs again without each outer fold, and
    the held-out predictions give the estimate."""
    inner_fraction: Annotated[float, Field(gt=0, lt=1)] = 0.2
    """The fraction of the training subjects to set aside for validation. They are set aside only where
    `train.patience`, `train.validation_curves` or a fitted threshold needs them."""
    unit: Literal["subject", "recording", "window"] | None = None
    """What counts as one prediction. By default it is the largest unit that has a single label."""

    @property
    def leaks(self) -> bool:
        return self.split not in ("subject", "order", "leave_one_out", "site")


class Split(NamedTuple):
    """Indices of windows."""

    train: Indices
    validation: Indices
    test: Indices


@dataclass(frozen=True)
class Splitter:
    """Makes the folds. They depend only on the cohort, the settings and the seed, so all trials share them."""

    cohort: Cohort
    settings: ValidationSettings
    seed: int
    outer: int | None = None
    """In nested cross-validation, the outer fold whose subjects are held out."""

    def people(self) -> tuple[list[str], NDArray[Any]]:
        """Return the units of a split by subject, and the stratum of each."""
        labels: dict[str, set[str]] = defaultdict(set)
        for checked in self.cohort.recordings:
            labels[checked.person].update(
                map(self.cohort.strata.__getitem__, self.cohort.subject_labels[checked.recording.subject])
            )
        names = sorted(labels)
        return names, np.array([_AND.join(sorted(labels[name])) for name in names])

    @cached_property
    def sites(self) -> dict[str, str]:
        """Each subject's site, in the order of `people`. Raises `DataError` if the cohort cannot be split by site."""
        found: dict[str, str] = {}
        for checked in sorted(self.cohort.recordings, key=lambda checked: checked.person):
            site = checked.recording.site or checked.recording.source
            if not site:
                raise DataError(
                    f"validation.split: site needs a site for every recording, and {checked.id} has none. "
                    "Give it in a `site` column of the manifest or the label table."
                )
            if found.setdefault(checked.person, site) != site:
                raise DataError(
                    f"validation.split: {checked.person} was recorded at both {found[checked.person]} and {site}, and "
                    "so would be on both sides of a split by site. Keep this subject's recordings from one site only."
                )
        if len(set(found.values())) < 2:
            raise DataError(
                "validation.split: site needs at least two sites, but the data has one. Use validation.split: subject."
            )
        return found

    def folds_per_repeat(self) -> int:
        if self.settings.split == "site":
            return len(set(self.sites.values()))
        if self.settings.split == "leave_one_out":
            return int((~self._locked(self.people()[1])).sum())
        return self.settings.folds

    def count(self) -> int:
        return self.folds_per_repeat() * self.settings.repeats

    def subjects(self, fold: FoldName, role: int, *, inner: bool = False) -> list[str]:
        """Return the subjects that have the given role in a fold of a split by subject."""
        names, strata = self.people()
        chosen = {name for name, has in zip(names, self._roles(strata, fold, inner), strict=True) if has == role}
        return sorted({checked.recording.subject for checked in self.cohort.recordings if checked.person in chosen})

    def split(self, fold: FoldName, recording: Indices, clip: NDArray[Any], label: Indices, *, inner: bool) -> Split:
        """Split windows, given each one's recording, clip and stratum. With `inner`, also make a validation set."""
        names, strata = self.people()
        place = {name: index for index, name in enumerate(names)}
        unit = person = np.array([place[one.person] for one in self.cohort.recordings])[recording]
        if self.settings.leaks:
            # Even in a split that leaks subjects, duplicates of a signal stay on the same side.
            original = np.array([one.original for one in self.cohort.recordings])[recording]
            place_in_recording = np.arange(len(recording)) - np.searchsorted(recording, recording)
            part = clip if self.settings.split == "clip" else place_in_recording
            _, first, unit = np.unique(original << 32 | part, return_index=True, return_inverse=True)
            strata = label[first] + (person[first] << 16 if self.settings.split == "within_subject" else 0)
            if len(first) < self.settings.folds:
                raise DataError(
                    f"validation.folds: {self.settings.folds} folds were requested, but there are only {len(first)} "
                    "clips or windows to split. Use fewer folds."
                )
        roles = self._roles(strata, fold, inner)[unit]
        return Split(*(np.flatnonzero(roles == role) for role in (TRAIN, VALIDATION, TEST)))

    def check(self, *, inner: bool) -> None:
        """Refuse folds that would leave a class out of training, or out of testing."""
        settings = self.settings
        if settings.leaks:
            return
        if settings.split == "site" and (settings.holdout or settings.nested):
            raise DataError(
                "validation.split: site cannot be combined with validation.holdout or validation.nested, because the "
                "held-out subjects would come from sites that are also used for training. Remove that setting, or "
                "keep a site out of the data and score it with `eegsweep evaluate`."
            )
        if settings.split == "order" and settings.repeats > 1:
            raise DataError(
                "validation.repeats: a split by order is not random, so every repeat would have the same folds. "
                "Remove validation.repeats."
            )
        strata = self.people()[1]
        if settings.nested and settings.nested > len(strata):
            raise DataError(
                f"validation.nested: {settings.nested} folds were requested, but there are only {len(strata)} "
                "subjects. Use fewer folds."
            )
        strata = strata[~self._locked(strata)]
        having = count_labels(strata)
        most, who = len(strata), "there are"
        if self.cohort.classes and self.cohort.one_label_each:
            rarest = min(self.cohort.classes, key=having.__getitem__)
            most, who = having[rarest], f"class {rarest} has"
        if settings.split in ("subject", "order") and settings.folds > most:
            advice = f"Use at most {most} folds." if most > 1 else "Add subjects."
            if are_numbers(self.cohort.classes):
                advice = "The labels are numbers: to predict them as such, set data.task: regress."
            raise DataError(
                f"validation.folds: {settings.folds} folds, but {who} only {most} subjects to split. {advice}"
            )
        for fold in range(self.count()):
            roles = self._roles(self.people()[1], fold, inner)
            for role, purpose in ((TRAIN, "train on"), (VALIDATION, "set early stopping or a threshold on"))[
                : 1 + inner
            ]:
                present = count_labels(self.people()[1][roles == role])
                if not self.cohort.classes and (roles == role).sum() < (2 if role == TRAIN else 1):
                    raise DataError(
                        f"validation.folds: fold {fold} would have too few subjects to {purpose}. Add subjects."
                    )
                absent = [name for name in self.cohort.classes if name not in present]
                if absent and settings.split == "site":
                    site = sorted(set(self.sites.values()))[fold % self.folds_per_repeat()]
                    raise DataError(
                        f"validation.split: without the site {site}, no subject with {absent[0]} is left to "
                        f"{purpose}. The label is confounded with the site. Add such subjects from another site."
                    )
                if absent:
                    raise DataError(
                        f"validation.folds: fold {fold} would have no subject with {absent[0]} to {purpose}, as only "
                        f"{having[absent[0]]} have it. Add subjects, or use more folds."
                    )

    @cached_property
    def _places(self) -> Indices | None:
        """For a split by order, each subject's position in the recording order."""
        if self.settings.split != "order":
            return None
        place = {name: index for index, name in enumerate(self.cohort.people_in_order)}
        return np.array([place[name] for name in self.people()[0]])

    def _assigned(self, strata: NDArray[Any], among: Indices, folds: int, state: int) -> Indices:
        """Return the fold in which each unit of `among` is tested."""
        if self._places is None:
            return _at_random(strata[among], folds, state)
        return _in_blocks(strata[among], self._places[among], folds)

    def _locked(self, strata: NDArray[Any]) -> NDArray[np.bool_]:
        if self.outer is not None and self.settings.nested:
            assigned = self._assigned(strata, np.arange(len(strata)), self.settings.nested, self._state(1))
            return np.asarray(assigned == self.outer)
        return _set_aside(strata, self.settings.holdout or 0.0, self._state(1), self._places)

    def _roles(self, strata: NDArray[Any], fold: FoldName, inner: bool) -> NDArray[np.int64]:
        roles = np.full(len(strata), TRAIN)
        if fold != "refit":
            roles[self._locked(strata)] = TEST if fold == "holdout" else LOCKED
        if isinstance(fold, int) and self.settings.split == "site":
            site = np.unique(list(self.sites.values()), return_inverse=True)[1]
            roles[site == fold % self.folds_per_repeat()] = TEST
        elif isinstance(fold, int):
            free = np.flatnonzero(roles == TRAIN)
            folds = len(free) if self.settings.split == "leave_one_out" else self.settings.folds
            repeat, index = divmod(fold, folds)
            roles[free[self._assigned(strata, free, folds, self._state(2, repeat)) == index]] = TEST
        if inner:
            free = np.flatnonzero(roles == TRAIN)
            state = self._state(3, fold if isinstance(fold, int) else 1 << 20)
            roles[free[_set_aside(strata[free], self.settings.inner_fraction, state)]] = VALIDATION
        return roles

    def _state(self, *purpose: int) -> int:
        return int(np.random.SeedSequence([self.seed, *purpose]).generate_state(1)[0])


def count_labels(strata: NDArray[Any]) -> Counter[str]:
    """Count the subjects that have each label, given their strata."""
    return Counter(label for stratum in strata for label in stratum.split(_AND))


def _in_blocks(strata: NDArray[Any], places: Indices, folds: int) -> Indices:
    """Split each stratum into blocks of consecutive subjects. Strata with fewer subjects than folds are pooled."""
    names, sizes = np.unique(strata, return_counts=True)
    strata = np.where(np.isin(strata, names[sizes < folds]), "", strata)
    assigned = np.zeros(len(strata), np.int64)
    for stratum in np.unique(strata):
        own = np.flatnonzero(strata == stratum)
        assigned[own[np.argsort(places[own])]] = (np.arange(len(own)) + 0.5) * folds // len(own)
    return assigned


def _at_random(strata: NDArray[Any], folds: int, state: int) -> Indices:
    from sklearn.model_selection import KFold, StratifiedKFold

    stratify = np.unique(strata, return_counts=True)[1].max() >= folds
    splitter = (StratifiedKFold if stratify else KFold)(folds, shuffle=True, random_state=state)
    assigned = np.zeros(len(strata), np.int64)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="The least populated class|The number of unique classes")
        for fold, (_, test) in enumerate(splitter.split(strata, strata)):
            assigned[test] = fold
    return assigned


def _set_aside(strata: NDArray[Any], fraction: float, state: int, places: Indices | None = None) -> NDArray[np.bool_]:
    """Select about `fraction` of each stratum: at least one unit, but never all. With `places`, select the latest."""
    aside, generator = np.zeros(len(strata), bool), np.random.default_rng(state)
    for stratum in np.unique(strata) if fraction else ():
        units = generator.permutation(np.flatnonzero(strata == stratum))
        if places is not None:
            units = units[np.argsort(-places[units])]
        aside[units[: min(len(units) - 1, max(1, round(fraction * len(units))))]] = True
    return aside
