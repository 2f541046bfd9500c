"""A winner's predictions with their subjects' ids, stored so that it can be compared with another model."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sweeps.scoring.events import COUNTS
from sweeps.scoring.expectation import Candidate
from sweeps.scoring.units import Units

_ARRAYS = ("subject", "label", "threshold", "events", "site", "baseline", "repeats")
_NAMES = ("subjects", "person", "classes")


@dataclass(frozen=True)
class Evidence:
    subjects: tuple[str, ...]
    person: tuple[str, ...]
    """For each subject, the independent unit that intervals are computed over: its person or its site."""
    classes: tuple[str, ...]
    metric: str
    unit: str
    leaks: bool
    units: Units
    """The winner's out-of-fold predictions."""
    candidates: tuple[Candidate, ...] = ()
    """The predictions of the trials that might have won instead. Empty for a version registered without them."""
    locked: Units | None = None
    """Predictions for subjects that the search never saw: a holdout's, or those of nested folds."""
    nested: bool = False
    task: str = "classify"

    def labels(self) -> dict[str, frozenset[float]]:
        """Return the labels of each scored subject.

        A patient whose windows were all rejected has events but no label.
        """
        units = self.units
        return {self.subjects[at]: frozenset(units.label[units.subject == at]) for at in np.flatnonzero(units.seen())}

    def save(self, folder: Path) -> None:
        folder.mkdir()
        about = {name: getattr(self, name) for name in (*_NAMES, "metric", "unit", "leaks", "nested", "task")}
        about |= {"has_positive": self.units.has_positive, "shares": [one.share for one in self.candidates]}
        (folder / "about.json").write_text(json.dumps(about), encoding="utf-8")
        _save(folder / "units.npz", self.units)
        for at, candidate in enumerate(self.candidates):
            _save(folder / f"contender-{at}.npz", candidate.units, luck=candidate.weights)
        if self.locked is not None:
            _save(folder / "locked.npz", self.locked)

    @classmethod
    def load(cls, folder: Path) -> "Evidence":
        about = json.loads((folder / "about.json").read_bytes())

        def read(name: str, share: float = 1.0) -> Candidate:
            with np.load(folder / f"{name}.npz") as file:
                arrays = dict(file)
            if "events" in arrays:  # Earlier versions kept fewer counts.
                lacking = len(COUNTS) - arrays["events"].shape[1]
                arrays["events"] = np.pad(arrays["events"], [(0, 0), (0, lacking)], constant_values=np.nan)
            weights, repeats = arrays.pop("luck", None), int(arrays.pop("repeats", 1))
            arrays["outputs"] = arrays.pop("probabilities")
            units = Units(len(about["subjects"]), about["has_positive"], repeats=repeats, **arrays)
            return Candidate(units, share, weights)

        units = read("units").units
        return cls(
            **{name: tuple(about[name]) for name in _NAMES},  # type: ignore[arg-type]
            **{name: about[name] for name in ("metric", "unit", "leaks")},
            units=units,
            candidates=tuple(read(f"contender-{at}", share) for at, share in enumerate(about.get("shares", ()))),
            locked=read("locked").units if (folder / "locked.npz").exists() else None,
            nested=about.get("nested", False),
            task=about.get("task", "classify" if units.events is None else "events"),
        )


def _save(path: Path, units: Units, **more: Any) -> None:
    """Save predictions. The files keep the first release's names: `contender`, `luck` (weights) and `probabilities`."""
    arrays = {name: getattr(units, name) for name in _ARRAYS} | more
    arrays["probabilities"] = units.outputs
    np.savez_compressed(path, **{name: array for name, array in arrays.items() if array is not None})
