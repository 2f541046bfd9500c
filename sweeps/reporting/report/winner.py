"""Figures of the winner, from its predictions for subjects that it was not trained on."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from infra.mirror.records import points_of
from sweeps.analysis.probabilities import as_trained_and_calibrated
from sweeps.analysis.winner import Winner
from sweeps.charts import Figure, Plot, Scale, Series, thinned
from sweeps.ledger.fits import Fit
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.ledger.ledger import Trial
from sweeps.scoring.metrics import in_words
from sweeps.tasks.base import Shown
from sweeps.tracking.records import is_network
from sweeps.words import upper_first

_MOST_FOLDS = 25


class Learning(NamedTuple):
    trial: Trial
    plots: list[Plot]


def figures_of(winner: Winner) -> list[Figure]:
    plan, method = winner.plan, winner.method
    answered = as_trained_and_calibrated(winner)
    return plan.task.figures(Shown(method.units(), plan.unit, answered, plan.answered_unit, method.windows))


def learning_curves(winner: Winner) -> Learning | None:
    """The folds' curves of the best network among the winner's members or, if there is none, in the whole sweep."""
    ledger = winner.ledger
    trial = next(filter(is_network, [*winner.members, *Leaderboard(ledger).ranked()]), None)
    if trial is None:
        return None
    folds = [ledger.info(trial.key, Fit(fold)) for fold in ledger.folds(trial.key)[:_MOST_FOLDS]]
    plots = [_plot("loss", "step", {"training": [fold.loss_by_step for fold in folds]})]
    for quantity in ("loss", winner.task.curve):
        by_part = {
            label: [points_of(fold.curves.get(f"{part}_{quantity}", [])) for fold in folds]
            for part, label in (("train", "training"), ("val", "validation"))
        }
        plots.append(_plot(quantity, "epoch", by_part))
    return Learning(trial, drawn) if (drawn := [plot for plot in plots if plot]) else None


def _plot(quantity: str, unit: str, curves: Mapping[str, list[Mapping[int, float]]]) -> Plot | None:
    """`curves` has each fold's points under the label of their line. A single point makes no curve."""
    series = [
        Series(label, thinned(list(points), list(points.values())), style, "thin")
        for style, (label, folds) in enumerate(curves.items())
        for fold in folds
        if len(points := {at: value for at, value in fold.items() if np.isfinite(value)}) > 1
    ]
    if not series:
        return None
    times, values = np.concatenate([one.points for one in series]).T
    x = Scale.covering(1, times.max(), finest=1)
    y = Scale.covering(0 if quantity == "loss" else values.min(), values.max())
    name = upper_first(in_words(quantity))
    return Plot(f"{name} by {unit}", upper_first(unit), name, series, x, y)
