"""Which settings mattered."""

import json
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweeps.scoring.intervals import CROSS_VALIDATED_GAP, Interval, student
from sweeps.scoring.units import Floats

_FEWEST_TRIALS = 4
_FEWEST_SPARE_TRIALS = 2
_MOST_LEVELS = 4


def fitted_effects(
    amounts: Sequence[Mapping[str, float]], groups: Sequence[str], scores: Floats, influences: Floats, *, matched: bool
) -> dict[str, Interval]:
    """What each thing in a trial, such as a band, does to the score: its coefficient in a linear fit.

    `groups` get a level each, so a trial is compared only within its own. The variance is that over people, from their
    `influences` on each trial. Unless the trials of a group are `matched` in all else, their scatter is added.
    The intervals are widened to hold together (Bonferroni): each band is one more chance of a false finding.
    """
    names, design = _design(amounts, groups)
    solver = np.linalg.pinv(design)
    coefficients = solver @ scores
    variances = CROSS_VALIDATED_GAP * ((solver @ influences) ** 2).sum(axis=1)
    people = max(2, influences.shape[1])
    if not matched:
        spare = len(design) - int(np.linalg.matrix_rank(design))
        if spare < _FEWEST_SPARE_TRIALS:
            return {}
        scatter = ((scores - design @ coefficients) ** 2).sum() / spare
        variances += scatter * (solver**2).sum(axis=1)
    # Where things never occur apart, or only ever alone, the trials cannot say what adding one does.
    known = [row for row in range(len(names)) if np.isclose((solver @ design)[row, row], 1)]
    effects = {}
    for row in known:
        margin = student(people, 1 - 0.05 / len(known)) * float(np.sqrt(variances[row]))
        # Rounded, so that the dust of the fit is no effect where all trials score the same.
        value = round(float(coefficients[row]), 12)
        effects[names[row]] = Interval(value, value - margin, value + margin)
    return effects


def imprecision(amounts: Sequence[Mapping[str, float]], groups: Sequence[str], of: Collection[str]) -> float:
    """The mean variance of these things' effects, for trials whose scores each have a variance of 1."""
    names, design = _design(amounts, groups)
    return float((np.linalg.pinv(design)[[names.index(name) for name in of]] ** 2).sum() / max(len(of), 1))


def _design(amounts: Sequence[Mapping[str, float]], groups: Sequence[str]) -> tuple[list[str], Floats]:
    """The things, and a row for each trial with a column for each thing and then for each group."""
    names, levels = list(dict.fromkeys(name for trial in amounts for name in trial)), sorted(set(groups))
    rows = [
        [trial.get(name, 0.0) for name in names] + [group == level for level in levels]
        for trial, group in zip(amounts, groups, strict=True)
    ]
    return names, np.array(rows, dtype=float)


def tied_with_first(scores: Floats, influences: Floats) -> NDArray[np.bool_]:
    """Which trials' paired difference from the first has zero in its 95% interval. Higher scores are better."""
    errors = np.sqrt(CROSS_VALIDATED_GAP) * np.linalg.norm(influences - influences[0], axis=1)
    return np.asarray(scores[0] - scores <= student(max(2, influences.shape[1]), 0.95) * errors + 1e-9)


def importances(params: Sequence[Mapping[str, Any]], scores: Sequence[float]) -> dict[str, float]:
    """Each setting's share of the scores' variation between its values, the largest first.

    A trial that lacks a setting has no say on it. Optuna's own measures need more trials than most sweeps here have.
    """
    if len(scores) < _FEWEST_TRIALS:
        return {}
    variation = {}
    for name in dict.fromkeys(name for trial in params for name in trial):
        having = [at for at, trial in enumerate(params) if name in trial]
        level, own = _levels([params[at][name] for at in having]), np.asarray(scores)[having]
        if level.any():
            means = np.bincount(level, own) / np.bincount(level)
            variation[name] = float(((means[level] - own.mean()) ** 2).sum())
    if (total := sum(variation.values())) < 1e-20:
        return {}
    return {name: variation[name] / total for name in sorted(variation, key=variation.__getitem__, reverse=True)}


def _levels(values: list[Any]) -> NDArray[np.int64]:
    """A number for each distinct value. Those of a range, which never repeat, are taken by thirds."""
    if all(type(value) in (int, float) for value in values) and len(set(values)) > _MOST_LEVELS:
        values = np.searchsorted(np.quantile(values, [1 / 3, 2 / 3]), values).tolist()
    return np.unique([json.dumps(value) for value in values], return_inverse=True)[1]
