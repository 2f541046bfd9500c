"""When to give up on a trial. Both rules read the ledger alone, so they survive a resume."""

import numpy as np

from lightning_modules.table import is_fitted_in_one_pass
from sweeps.ledger.fits import Fit
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.ledger.ledger import Ledger, Trial
from sweeps.scoring.expectation import clearly_behind
from sweeps.spec.spec import Search


def prunes(search: Search) -> bool:
    return search.prune and search.strategy.prunes


def behind_leader(board: Leaderboard, trial: Trial, folds: int, below: float) -> bool:
    """On the first `folds` folds, against the best complete trial whose number is below `below`.

    Where the winner is an average of the best trials, the one to beat is the member whose place it would take.
    """
    plan, members = board.plan, board.members(below)
    relatives = [member for member in members if board.family(member) == board.family(trial)]
    leaders = relatives or members[plan.spec.search.ensemble - 1 :]
    if not prunes(plan.spec.search) or not leaders or not 0 < folds < plan.splitter.count():
        return False
    fits = [Fit(fold) for fold in range(folds)]
    own, leading = board.units(trial, fits), board.units(leaders[0], fits)
    return clearly_behind(own, leading, plan.metric.name, plan.person)


def rungs(search: Search, trial: Trial) -> list[Fit]:
    """Short trainings on the first fold, each `factor` times as long as the one before."""
    config = trial.config
    has_no_epochs = trial.is_users_estimator or is_fitted_in_one_pass(config.model["kind"])
    if not search.halving or config.train["steps"] or has_no_epochs:
        return []
    epochs, fits = search.halving.min_epochs, []
    while epochs < config.train["epochs"]:
        fits.append(Fit(0, epochs))
        epochs *= search.halving.factor
    return fits


def below_rung(ledger: Ledger, trial: Trial, epochs: int, below: float) -> bool:
    """Whether it falls outside the best 1/factor of the earlier trials that reached this rung."""
    halving = ledger.plan.spec.search.halving
    earlier = [t for t in ledger.trials.values() if t.number < below and t.number != trial.number]
    sign = ledger.plan.metric.sign
    peers = [sign * peer.rungs[epochs] for peer in earlier if epochs in peer.rungs]
    if not halving or not peers or epochs not in trial.rungs:
        return False
    return bool(sign * trial.rungs[epochs] < np.quantile(peers, 1 - 1 / halving.factor))
