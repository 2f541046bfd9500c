"""How much each searched setting had to do with the score."""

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
    """For each trial, which candidate it is, and the settings that vary among that candidate's trials.

    A fixed setting that came with a candidate was never searched, and gets no credit for it.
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
    """The options that it took of a choice between whole sections."""
    return {f"{section}.kind": trial.choices[section] for section in _SECTIONS if section in trial.choices}


def _unpacked(trial: Trial, bands: Sequence[str]) -> Mapping[str, Any]:
    """Bands as one switch each, and a list of kernels as one setting for each block: whole lists rarely repeat."""
    flat: dict[str, Any] = {}
    for name, value in trial.params.items():
        if name == "features.bands" and trial.config.bands:
            flat |= {f"{name}.{band}": band in trial.config.bands for band in bands}
        elif isinstance(value, list) and name.endswith("kernels"):
            flat |= {f"{name}.{block}": kernel for block, kernel in enumerate(value, start=1)}
        else:
            flat[name] = value
    return flat
