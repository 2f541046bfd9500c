"""Pruning and successive halving. Both rules read only the ledger, so a resumed sweep decides in the same way."""

from itertools import count, takewhile

import numpy as np

from lightning_modules.table import is_fitted_in_one_pass
from sweeps.ledger.fits import Fit
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.ledger.ledger import Ledger, Trial
from sweeps.scoring.expectation import clearly_behind
from sweeps.spec.spec import Search

_RUNGS_BY_STEPS = 2


def prunes(search: Search) -> bool:
    return search.prune and search.strategy.prunes


def behind_leader(board: Leaderboard, trial: Trial, folds: int, below: float) -> bool:
    """Whether a trial is significantly worse than the leader on the first `folds` folds.

    The leader is the best complete trial whose number is below `below`. If the winner is an ensemble, the leader is
    the member that this trial would have to replace.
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
    """The points at which the first fold's training is paused and scored. Each is `factor` times the one before."""
    config, halving = trial.config, search.halving
    if not halving or trial.is_users_estimator or is_fitted_in_one_pass(config.model["kind"]):
        return []
    if steps := config.train["steps"]:
        lengths = {steps // halving.factor**power for power in range(1, _RUNGS_BY_STEPS + 1)} - {0}
    else:
        ladder = (halving.min_epochs * halving.factor**power for power in count())
        lengths = set(takewhile(lambda epochs: epochs < config.train["epochs"], ladder))
    return [Fit.rung_of(config, length) for length in sorted(lengths)]


def below_rung(ledger: Ledger, trial: Trial, below: float) -> bool:
    """Whether a trial's latest rung is outside the best 1/factor of the scores that others had at that rung.

    The others are the trials whose number is below `below`, and whose training is counted in the same unit.
    """
    halving, sign, place = ledger.plan.spec.search.halving, ledger.plan.metric.sign, len(trial.rungs) - 1
    peers = [
        sign * peer.rungs[sorted(peer.rungs)[place]]
        for peer in ledger.trials.values()
        if peer.number < below and peer.number != trial.number and len(peer.rungs) > place
        if bool(peer.config.train["steps"]) == bool(trial.config.train["steps"])
    ]
    if not halving or not peers:
        return False
    return bool(sign * trial.rungs[max(trial.rungs)] < np.quantile(peers, 1 - 1 / halving.factor))
