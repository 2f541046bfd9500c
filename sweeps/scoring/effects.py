"""Estimate how the searched settings affect the score."""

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
    """Estimate the effect of each factor, such as a band, as its coefficient in a least-squares fit of the scores.

    Each of `groups` has its own intercept, so a trial is compared only within its group. The variance comes from the
    people's `influences` on each trial. Unless the trials of a group are `matched` in all other settings, the residual
    variance is added. The intervals are simultaneous (Bonferroni), because each factor is another chance of a false
    finding.
    """
    names, design = _design(amounts, groups)
    solver = np.linalg.pinv(design)
    coefficients = solver @ scores
    variances = CROSS_VALIDATED_GAP * ((solver @ influences) ** 2).sum(axis=1)
    people = max(2, influences.shape[1])
    if not matched:
        degrees_of_freedom = len(design) - int(np.linalg.matrix_rank(design))
        if degrees_of_freedom < _FEWEST_SPARE_TRIALS:
            return {}
        residual_variance = ((scores - design @ coefficients) ** 2).sum() / degrees_of_freedom
        variances += residual_variance * (solver**2).sum(axis=1)
    # A factor's effect is not identifiable if it always occurs with another, or only ever alone.
    known = [row for row in range(len(names)) if np.isclose((solver @ design)[row, row], 1)]
    effects = {}
    for row in known:
        margin = student(people, 1 - 0.05 / len(known)) * float(np.sqrt(variances[row]))
        # Rounded, so that floating-point error does not look like an effect when all trials score the same.
        value = round(float(coefficients[row]), 12)
        effects[names[row]] = Interval(value, value - margin, value + margin)
    return effects


def imprecision(amounts: Sequence[Mapping[str, float]], groups: Sequence[str], of: Collection[str]) -> float:
    """Return the mean variance of these factors' effects, if each trial's score had a variance of 1."""
    names, design = _design(amounts, groups)
    return float((np.linalg.pinv(design)[[names.index(name) for name in of]] ** 2).sum() / max(len(of), 1))


def _design(amounts: Sequence[Mapping[str, float]], groups: Sequence[str]) -> tuple[list[str], Floats]:
    """Return the factors' names and the design matrix: a row for each trial, a column for each factor and group."""
    names, levels = list(dict.fromkeys(name for trial in amounts for name in trial)), sorted(set(groups))
    rows = [
        [trial.get(name, 0.0) for name in names] + [group == level for level in levels]
        for trial, group in zip(amounts, groups, strict=True)
    ]
    return names, np.array(rows, dtype=float)


def tied_with_first(scores: Floats, influences: Floats) -> NDArray[np.bool_]:
    """Mark the trials that are not significantly worse than the first, by a paired t-test. Higher scores are better."""
    errors = np.sqrt(CROSS_VALIDATED_GAP) * np.linalg.norm(influences - influences[0], axis=1)
    return np.asarray(scores[0] - scores <= student(max(2, influences.shape[1]), 0.95) * errors + 1e-9)


def importances(params: Sequence[Mapping[str, Any]], scores: Sequence[float]) -> dict[str, float]:
    """Return each setting's share of the between-value sums of squares of the scores, the largest first.

    A trial that lacks a setting is ignored for that setting. Optuna's own measures need more trials than most sweeps
    here have.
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
    """Return an index for each distinct value. Continuous values, which never repeat, are grouped into tertiles."""
    if all(type(value) in (int, float) for value in values) and len(set(values)) > _MOST_LEVELS:
        values = np.searchsorted(np.quantile(values, [1 / 3, 2 / 3]), values).tolist()
    return np.unique([json.dumps(value) for value in values], return_inverse=True)[1]
