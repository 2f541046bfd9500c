"""A winner's predictions as a table."""

import numpy as np
import pandas as pd

from sweeps.ledger.ledger import Ledger, Trial
from sweeps.scoring.units import ballots, decide

_KEYS = {
    "subject": ["subject"],
    "recording": ["subject", "recording"],
    "clip": ["subject", "recording", "clip"],
    "window": ["subject", "recording", "start_seconds"],
}


def winner_predictions(ledger: Ledger) -> pd.DataFrame:
    """A row for each unit and repeat: its `label`, the class that was `predicted`, and the probabilities."""
    plan = ledger.plan
    keys = [*_KEYS[plan.unit], "repeat", "label"]
    members = pd.concat([_by_unit(ledger, trial, keys) for trial in ledger.winners()])
    table = members.groupby(keys).mean().reset_index()
    decided = decide(table[_columns(ledger)].to_numpy(), table["threshold"].to_numpy())
    table.insert(len(keys), "predicted", np.array(plan.cohort.classes)[decided])
    return table if table["threshold"].notna().any() else table.drop(columns="threshold")


def _by_unit(ledger: Ledger, trial: Trial, keys: list[str]) -> pd.DataFrame:
    windows, columns = ledger.predictions(trial.key), _columns(ledger)
    if ledger.plan.unit != "window":
        windows[columns] = ballots(windows[columns].to_numpy(), ledger.plan.spec.decision.vote)
    return windows.groupby(keys)[[*columns, "threshold"]].mean()


def _columns(ledger: Ledger) -> list[str]:
    return [f"p_{name}" for name in ledger.plan.cohort.classes]
