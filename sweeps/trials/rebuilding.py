"""Rebuild a trial's LightningModule and DataModule for the user."""

from typing import Any

from datamodules.base import EEGDataModule
from infra.tracking import Store
from infra.workspace import Workspace
from lightning_modules.base import EEGModule
from sweeps.errors import Refused
from sweeps.inference.screeners import screener_for
from sweeps.ledger.fits import Fit
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.ledger.ledger import Ledger
from sweeps.trials.context import Context
from sweeps.trials.fold import FoldTraining
from sweeps.trials.messages import WorkOrder


def rebuild_fold(
    workspace: Workspace, sweep: str, trial: int | None, fold: int
) -> tuple[EEGModule, EEGDataModule[Any]]:
    """Both are built as a worker builds them, so the module has that fold's initial weights."""
    ledger = Ledger.read(workspace, sweep)
    plan = ledger.plan
    if trial is not None and trial not in ledger.trials:
        raise Refused(f"trial: {sweep} has no trial {trial}. `eegsweep results {sweep}` lists them.")
    if fold not in range(plan.splitter.count()):
        raise Refused(
            f"fold: {sweep} has no fold {fold}. The folds are numbered from 0 to {plan.splitter.count() - 1}."
        )
    chosen = Leaderboard(ledger).best() if trial is None else ledger.trials[trial]
    context = Context({"": plan}, workspace.cache, screener_for(plan, Store.of(workspace)))
    windows = context.windows(WorkOrder(chosen.key, chosen.config, fits=()))
    training = FoldTraining.prepare(plan, windows, chosen.config, Fit(fold))
    return training.module, training.data
