"""How a screener trades good epochs against artifacts, and how often it grades as the data does."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sweeps.analysis.estimates import locked_units
from sweeps.ledger.fits import Fit
from sweeps.ledger.ledger import Ledger, Trial
from sweeps.reporting.report.charts import Plot, Series, thinned
from sweeps.scoring.scorer import operating_curve
from sweeps.scoring.units import Units

_RANKS = {"artifact": 0, "middling": 1, "good": 2}


@dataclass(frozen=True)
class Agreement:
    grades: list[str]
    counts: list[list[int]]
    """(grade in the data, predicted grade)."""
    identical: float
    one_apart: float | None
    """None where the data has two grades."""
    opposite: float


@dataclass(frozen=True)
class Screening:
    curve: Plot
    cuts: list[tuple[float, float, float]]
    """A threshold, with P_R and P_F there."""
    agreement: Agreement


def screening(ledger: Ledger, trial: Trial, units: Units) -> Screening:
    cuts = np.append(np.unique(units.probabilities[:, -1]), np.inf)
    chosen = np.unique(units.threshold)
    span = f"{chosen[0]:.2f}" + f" to {chosen[-1]:.2f}" * (len(chosen) > 1)
    series = [
        Series("as the threshold moves", thinned(*operating_curve(units, cuts))),
        Series(f"the folds' thresholds, {span}", thinned(*operating_curve(units, chosen)), 1, "rings"),
    ]
    round_cuts = np.linspace(0.1, 0.9, 9)
    false_share, true_share = operating_curve(units, round_cuts)
    return Screening(
        Plot("Operating curve", "P_F: artifacts accepted", "P_R: good epochs accepted", series, diagonal=True),
        list(zip(round_cuts.tolist(), true_share.tolist(), false_share.tolist(), strict=True)),
        agreement(_fairest_predictions(ledger, trial)),
    )


def _fairest_predictions(ledger: Ledger, trial: Trial) -> pd.DataFrame:
    if locked_units(ledger) is None:
        return ledger.predictions(trial.key)
    searches = [ledger] if ledger.plan.has_holdout else ledger.outers()
    return pd.concat([search.predictions(search.winners()[0].key, [Fit("holdout")]) for search in searches])


def agreement(predictions: pd.DataFrame) -> Agreement:
    """Good at or above the fold's threshold; where the data has a middling grade, that down to half the threshold."""
    given = predictions["label"].map(_RANKS).to_numpy(int)
    output, threshold = predictions["p_good"].to_numpy(), predictions["threshold"].to_numpy()
    three = bool((given == _RANKS["middling"]).any())
    below = np.where(three & (output >= threshold / 2), _RANKS["middling"], _RANKS["artifact"])
    predicted = np.where(output >= threshold, _RANKS["good"], below)
    grades = ["good", "middling", "artifact"] if three else ["good", "artifact"]
    counts = [[int(((given == _RANKS[a]) & (predicted == _RANKS[b])).sum()) for b in grades] for a in grades]
    identical, one_apart, opposite = (np.bincount(np.abs(given - predicted), minlength=3) / len(given)).tolist()
    return Agreement(grades, counts, identical, one_apart if three else None, opposite)
