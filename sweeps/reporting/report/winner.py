"""Figures of the winner, from its predictions for people it never trained on."""

import numpy as np

from sweeps.analysis.probabilities import as_trained_and_calibrated
from sweeps.analysis.winner import Winner
from sweeps.charts import Figure, Plot, Scale, Series, thinned
from sweeps.ledger.fits import Fit
from sweeps.scoring.metrics import in_words
from sweeps.tasks.base import Shown
from sweeps.words import upper_first

_MOST_FOLDS = 25


def figures_of(winner: Winner) -> list[Figure]:
    plan, method = winner.plan, winner.method
    answered = as_trained_and_calibrated(winner)
    return plan.task.figures(Shown(method.units(), plan.unit, answered, plan.answered_unit, method.windows))


def learning_curves(winner: Winner) -> list[Plot]:
    """Of its best member. Empty for a model that is fitted in one step."""
    ledger, trial = winner.ledger, winner.best
    folds = [ledger.info(trial.key, Fit(fold)).curves for fold in ledger.folds(trial.key)[:_MOST_FOLDS]]
    plots = []
    for quantity in ("loss", winner.task.curve):
        series = [
            Series(label, thinned(np.arange(len(curve)) + 1, curve), style, "thin")
            for style, (part, label) in enumerate({"train": "training", "val": "validation"}.items())
            for curves in folds
            if len(curve := curves.get(f"{part}_{quantity}", [])) > 1
        ]
        if series:
            epochs, values = np.concatenate([one.points for one in series]).T
            x = Scale.covering(1, epochs.max(), finest=1)
            y = Scale.covering(0 if quantity == "loss" else values.min(), values.max())
            name = upper_first(in_words(quantity))
            plots.append(Plot(f"{name} by epoch", "Epoch", name, series, x, y))
    return plots
