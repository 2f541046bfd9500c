"""Which settings mattered."""

import json
import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import optuna
from numpy.typing import NDArray
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution

from sweeps.scoring.intervals import CROSS_VALIDATED_GAP, Interval, student
from sweeps.scoring.units import Floats

_FEWEST_TRIALS = 4
_FEWEST_SPARE_TRIALS = 2
_WIDE_RANGE = 30


def fitted_effects(
    amounts: Sequence[Mapping[str, float]], groups: Sequence[str], scores: Floats, influences: Floats, *, matched: bool
) -> dict[str, Interval]:
    """What each thing in a trial, such as a band, does to the score: its coefficient in a linear fit.

    `groups` get a level each, so a trial is compared only within its own. The variance is that over people, from their
    `influences` on each trial. Unless the trials of a group are `matched` in all else, their scatter is added.
    The intervals are widened to hold together (Bonferroni): five bands would otherwise give luck five chances.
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
    """Which trials' paired difference from the first has zero in its 95% interval."""
    errors = np.sqrt(CROSS_VALIDATED_GAP) * np.linalg.norm(influences - influences[0], axis=1)
    return np.asarray(scores[0] - scores <= student(max(2, influences.shape[1]), 0.95) * errors + 1e-9)


def importances(params: Sequence[Mapping[str, Any]], scores: Sequence[float]) -> dict[str, float]:
    """Optuna's share of the score's variation for each setting. A trial that lacks a setting has no say on it."""
    if len(scores) < _FEWEST_TRIALS or max(scores) == min(scores):
        return {}
    names = dict.fromkeys(name for trial in params for name in trial)
    found = {name: _distribution([trial[name] for trial in params if name in trial]) for name in names}
    distributions = {name: distribution for name, distribution in found.items() if not distribution.single()}
    if not distributions:
        return {}
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(direction="maximize")
    for trial, score in zip(params, scores, strict=True):
        own = {name: distribution for name, distribution in distributions.items() if name in trial}
        values = {
            name: trial[name] if isinstance(distribution, FloatDistribution) else json.dumps(trial[name])
            for name, distribution in own.items()
        }
        study.add_trial(optuna.trial.create_trial(params=values, distributions=own, value=score))
    with warnings.catch_warnings(action="ignore"):
        evaluator = optuna.importance.PedAnovaImportanceEvaluator(target_quantile=0.3, evaluate_on_local=True)
        shares = optuna.importance.get_param_importances(study, evaluator=evaluator)
    # Optuna judges a setting by the trials that have it alone, however little their scores differ.
    weighed = {name: share * _variation(params, scores, name) for name, share in shares.items()}
    total = sum(weighed.values()) or 1.0
    return {name: weighed[name] / total for name in sorted(weighed, key=weighed.__getitem__, reverse=True)}


def _variation(params: Sequence[Mapping[str, Any]], scores: Sequence[float], name: str) -> float:
    """The sum of squares of the scores of the trials that have this setting."""
    own = [score for trial, score in zip(params, scores, strict=True) if name in trial]
    return float(len(own) * np.var(own))


def _distribution(values: list[Any]) -> BaseDistribution:
    if all(type(value) in (int, float) for value in values):
        low, high = min(values), max(values)
        return FloatDistribution(low, high, log=low > 0 and high / low >= _WIDE_RANGE)
    return CategoricalDistribution(sorted({json.dumps(value) for value in values}))
