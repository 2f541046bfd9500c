"""A winner's out-of-fold predictions by named subject, so that it can be set against another's."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sweeps.scoring.units import Units

_ARRAYS = ("subject", "label", "probabilities", "threshold", "events")


@dataclass(frozen=True)
class Evidence:
    subjects: tuple[str, ...]
    person: tuple[str, ...]
    classes: tuple[str, ...]
    metric: str
    unit: str
    leaks: bool
    units: Units

    def labels(self) -> dict[str, frozenset[int]]:
        """Of each subject that was scored."""
        units = self.units
        return {self.subjects[at]: frozenset(units.label[units.subject == at]) for at in np.unique(units.subject)}

    def among(self, subjects: list[str]) -> Units:
        """The predictions for these subjects, numbered in this order."""
        old = np.array([self.subjects.index(name) for name in subjects])
        new = np.full(len(self.subjects), -1)
        new[old] = np.arange(len(old))
        units, kept = self.units, new[self.units.subject] >= 0
        return replace(
            units,
            n_subjects=len(old),
            subject=new[units.subject[kept]],
            label=units.label[kept],
            probabilities=units.probabilities[kept],
            threshold=units.threshold[kept],
            events=None if units.events is None else units.events[old],
        )

    def save(self, folder: Path) -> None:
        folder.mkdir()
        about = {name: getattr(self, name) for name in ("subjects", "person", "classes", "metric", "unit", "leaks")}
        (folder / "about.json").write_text(json.dumps(about | {"has_positive": self.units.has_positive}))
        arrays = {name: array for name in _ARRAYS if (array := getattr(self.units, name)) is not None}
        np.savez_compressed(folder / "units.npz", **arrays)

    @classmethod
    def load(cls, folder: Path) -> "Evidence":
        about = json.loads((folder / "about.json").read_text())
        with np.load(folder / "units.npz") as arrays:
            units = Units(len(about["subjects"]), about.pop("has_positive"), **arrays)
        subjects, person, classes = (tuple(about[name]) for name in ("subjects", "person", "classes"))
        return cls(subjects, person, classes, about["metric"], about["unit"], about["leaks"], units)
