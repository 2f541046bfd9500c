"""Which settings mattered."""

import json
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution

from sweeps.scoring.intervals import CROSS_VALIDATED, Interval
from sweeps.scoring.units import Floats

_FEWEST_TRIALS = 4


def band_effects(
    bands: Sequence[Sequence[str]], groups: Sequence[str], scores: Floats, influences: Floats
) -> dict[str, Interval]:
    """What adding each band does to the score: its coefficient in a linear fit over the trials.

    `groups` get a level each, so that a band is not credited for the model that it came with. The interval adds the
    variance over people (their `influences` on each trial) to that from the trials' scatter about the fit.
    """
    names = list(dict.fromkeys(band for chosen in bands for band in chosen))
    varying = [name for name in names if not all(name in chosen for chosen in bands)]
    if not varying:
        return {}
    design = np.array(
        [
            [name in chosen for name in varying] + [group == other for other in sorted(set(groups))]
            for chosen, group in zip(bands, groups, strict=True)
        ],
        dtype=float,
    )
    solver, spare = np.linalg.pinv(design), len(design) - np.linalg.matrix_rank(design)
    coefficients = solver @ scores
    over_people = CROSS_VALIDATED * ((solver @ influences) ** 2).sum(axis=1)
    scatter = ((scores - design @ coefficients) ** 2).sum() / spare if spare else 0.0
    effects = {}
    for row, name in enumerate(varying):
        # Where bands never occur apart, or only ever alone, the trials cannot say what adding one does.
        if np.isclose((solver @ design)[row, row], 1):
            margin = 1.96 * np.sqrt(over_people[row] + scatter * (solver[row] ** 2).sum())
            value = float(coefficients[row])
            effects[name] = Interval(value, value - float(margin), value + float(margin))
    return effects


def importances(params: Sequence[Mapping[str, Any]], scores: Sequence[float]) -> dict[str, float]:
    """Optuna's share of the score's variation for each searched setting."""
    if len(scores) < _FEWEST_TRIALS or max(scores) == min(scores):
        return {}
    columns: dict[str, list[Any]] = {}
    distributions: dict[str, BaseDistribution] = {}
    for name in dict.fromkeys(name for one in params for name in one):
        values = [one.get(name) for one in params]
        if all(type(value) in (int, float) for value in values) and len(set(values)) > 1:
            wide = min(values) > 0 and max(values) / min(values) >= 30  # type: ignore[type-var,operator]
            distributions[name] = FloatDistribution(min(values), max(values), log=wide)  # type: ignore[type-var,arg-type]
        elif len(set(values := [json.dumps(value) for value in values])) > 1:
            distributions[name] = CategoricalDistribution(sorted(set(values)))  # type: ignore[type-var]
        else:
            continue
        columns[name] = values
    if not columns:
        return {}
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(direction="maximize")
    for at, score in enumerate(scores):
        chosen = {name: values[at] for name, values in columns.items()}
        study.add_trial(optuna.trial.create_trial(params=chosen, distributions=distributions, value=score))
    with warnings.catch_warnings(action="ignore"):
        evaluator = optuna.importance.PedAnovaImportanceEvaluator(target_quantile=0.3, evaluate_on_local=True)
        found = optuna.importance.get_param_importances(study, evaluator=evaluator)
    return {name: float(share) for name, share in found.items()}


def unpacked(params: Mapping[str, Any]) -> dict[str, Any]:
    """A list of kernels as one setting for each block, and bands as one switch each: whole lists rarely repeat."""
    flat: dict[str, Any] = {}
    for name, value in params.items():
        if isinstance(value, list) and name.endswith("bands"):
            flat |= {f"{name}.{band}": True for band in value}
        elif isinstance(value, list) and name.endswith("kernels"):
            flat |= {f"{name}.{block + 1}": kernel for block, kernel in enumerate(value)}
        else:
            flat[name] = value
    return flat
