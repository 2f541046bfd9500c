"""Measure which clinical markers a model uses, and in which direction.

A marker is swapped on all electrodes at once.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from datamodules.features.markers import SCALP, Markers
from infra.waiting import Advance
from lightning_modules import training
from sweeps.explaining.excerpts import fitted_to
from sweeps.explaining.probing import Probe, trained_folds
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.ledger.ledger import Trial
from sweeps.record import Record
from sweeps.scoring.units import Floats
from sweeps.trials.context import Context


class Direction(Record):
    towards: str | None
    """The class, or the half of a regression's labels, that a higher value moves the model's answer towards.

    None where the answer does not move.
    """
    medians: dict[str, float]
    """The marker's mean over the scalp, in the median excerpt of each class or half."""


class Probed(NamedTuple):
    intact: Floats
    swapped: Floats
    """(excerpts, orders, turns, outputs)."""
    directions: dict[str, Direction]


def markers_trial(board: Leaderboard) -> tuple[Trial | None, list[str]]:
    """Return the best trial that uses markers, whether or not it is part of the winner, and its markers' names."""
    for trial in board.ranked():
        if isinstance(feature := trial.config.feature(), Markers):
            return trial, feature.markers()
    return None, []


def probe_markers(
    context: Context, trial: Trial, names: Sequence[str], probe: Probe, device: str, advance: Advance
) -> Probed:
    plan, orders = context.plans[""], probe.orders["markers"]
    pipeline, n_outputs = plan.pipeline(trial.config), plan.cohort.outputs.n_outputs
    columns = pipeline.feature.columns(pipeline.conditioning.channels) or []
    marker_of = np.array([names.index(column.partition(" ")[0]) for column in columns])
    scalp = [columns.index(f"{name} {SCALP}") for name in names]

    swapped = np.zeros((*orders.shape[:2], len(names) + 1, n_outputs))
    values, raised = np.zeros((len(orders), len(names))), np.zeros(orders.shape)
    for model, signals, tested in trained_folds(context, trial, probe, device, advance):
        for index in tested:
            own = model.features(signals[index])
            values[index] = own[:, scalp].mean(axis=0)
            for number, donor in enumerate(probe.donors[index]):
                donated = model.features(fitted_to(signals[donor], signals[index].shape[1]))
                raised[index, number] = np.sign((donated - own)[:, scalp].mean(axis=0))
                turn_of_column = orders[index, number].argsort()[marker_of]
                turns = [torch.from_numpy(np.where(turn_of_column < at, donated, own)) for at in range(len(names) + 1)]
                outputs = training.predict(model.module, [torch.cat(turns)], device)
                swapped[index, number] = outputs.reshape(len(turns), len(own), -1).mean(axis=1)

    # Each output's mean change at a marker's turn, signed so that it is the change for a higher value.
    changes = np.take_along_axis(np.diff(swapped, axis=2), orders.argsort(axis=2)[..., None], axis=2)
    pushes = (changes * raised[..., None]).mean(axis=(0, 1))
    if n_outputs == 1:
        pushes = np.hstack([-pushes, pushes])
    groups, group_of = plan.task.contrast()
    own_group = group_of[[excerpt.label for excerpt in probe.excerpts]]
    medians = {group: np.median(values[own_group == at], axis=0) for at, group in enumerate(groups)}
    directions = {
        name: Direction(
            towards=groups[pushes[at].argmax()] if pushes[at].any() else None,
            medians={group: float(median[at]) for group, median in medians.items()},
        )
        for at, name in enumerate(names)
    }
    return Probed(swapped[:, 0, 0], swapped[:, :, 1:], directions)
