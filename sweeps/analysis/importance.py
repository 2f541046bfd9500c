"""How much of the variation in score each searched setting accounts for."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from sweeps.analysis.answers import ScoredTrial
from sweeps.ledger.ledger import Trial
from sweeps.scoring.effects import importances

_SECTIONS = ("model", "features")


def importance(rows: Sequence[ScoredTrial]) -> dict[str, float]:
    return importances(searched_settings([row.trial for row in rows]), [float(row.score) for row in rows])


def searched_settings(trials: Sequence[Trial]) -> list[dict[str, Any]]:
    """Return, for each trial, its candidate and the settings that vary among that candidate's trials.

    A candidate is a choice of model and features. A setting that is fixed within a candidate was never searched, so it
    gets no importance.
    """
    bands = list(dict.fromkeys(band for trial in trials for band in trial.config.bands))
    settings = [_unpacked(trial, bands) for trial in trials]
    candidates = [_candidate(trial) for trial in trials]
    values: dict[tuple[str, str], set[str]] = defaultdict(set)
    for candidate, own in zip(candidates, settings, strict=True):
        for name, value in own.items():
            values[json.dumps(candidate), name].add(json.dumps(value))
    return [
        candidate | {name: value for name, value in own.items() if len(values[json.dumps(candidate), name]) > 1}
        for candidate, own in zip(candidates, settings, strict=True)
    ]


def _candidate(trial: Trial) -> dict[str, Any]:
    """Return the options that the trial took where the search chooses between whole sections."""
    return {f"{section}.kind": trial.choices[section] for section in _SECTIONS if section in trial.choices}


def _unpacked(trial: Trial, bands: Sequence[str]) -> Mapping[str, Any]:
    """Return the trial's settings, with a boolean for each band and a kernel for each block.

    Whole lists rarely repeat between trials, so their importance could not be estimated.
    """
    flat: dict[str, Any] = {}
    for name, value in trial.params.items():
        if name == "features.bands" and trial.config.bands:
            flat |= {f"{name}.{band}": band in trial.config.bands for band in bands}
        elif isinstance(value, list) and name.endswith("kernels"):
            flat |= {f"{name}.{block}": kernel for block, kernel in enumerate(value, start=1)}
        else:
            flat[name] = value
    return flat
