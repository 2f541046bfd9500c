"""Rank and score the trials of a ledger. It keeps nothing itself, so it is up to date while a sweep runs."""

import math
from collections.abc import Iterable

from sweeps.errors import Refused
from sweeps.ledger.fits import Fit
from sweeps.ledger.ledger import Ledger, Trial
from sweeps.scoring.metrics import BY_WINDOW
from sweeps.scoring.selection import members_of
from sweeps.scoring.units import Unit, Units


class Leaderboard:
    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.plan = ledger, ledger.plan

    def ranked(self, below: float = math.inf) -> list[Trial]:
        """The complete trials, the best first. Ties are broken by size, then by score by window, then by number."""
        complete = [t for t in self.ledger.trials.values() if t.state == "complete" and t.number < below]
        sign, by_window = self.plan.metric.sign, BY_WINDOW + self.plan.metric.name
        return sorted(
            complete, key=lambda t: (-sign * (t.score or 0.0), t.size, -sign * t.metrics.get(by_window, 0.0), t.number)
        )

    def members(self, below: float = math.inf) -> list[Trial]:
        """The best trial, or those that `search.ensemble` averages. Empty until a trial is complete."""
        ranked = ((trial, trial.score or 0.0) for trial in self.ranked(below))
        return members_of(ranked, self.family, self.plan.spec.search.ensemble, self.plan.metric)

    def family(self, trial: Trial) -> object:
        """An ensemble takes at most one trial of a family. Without `search.ensemble_by`, each trial is its own."""
        setting = self.plan.spec.search.ensemble_by
        return trial.config.flat()[setting] if setting else trial.number

    def best(self) -> Trial:
        if not (ranked := self.ranked()):
            raise Refused(f"The sweep {self.plan.spec.name} has no complete trial. Run it, or run it again to resume.")
        return ranked[0]

    def scored(self) -> list[Trial]:
        """The complete trials, the best first, and then the pruned ones."""
        return self.ranked() + [trial for trial in self.ledger.ended() if trial.state == "pruned"]

    def outers(self) -> list["Leaderboard"]:
        """The leaderboards of the outer folds of a nested validation, once all of them have started."""
        return [Leaderboard(ledger) for ledger in self.ledger.outers()]

    def units(self, trial: Trial, fits: Iterable[Fit] | None = None, unit: Unit | None = None) -> Units:
        """A trial's predictions, pooled by unit. The defaults are all its finished folds and the sweep's unit."""
        fits = self._shown(trial) if fits is None else list(fits)
        predictions = self.ledger.predictions(trial.key, fits)
        return self.plan.task.pooled(predictions, unit) if unit else self.plan.units(trial.config, predictions, fits)

    def units_at(self, trial: Trial, threshold: float) -> Units:
        """The same as `units`, with one threshold in place of each fold's own."""
        fits = self._shown(trial)
        return self.plan.units(trial.config, self.ledger.predictions(trial.key, fits).assign(threshold=threshold), fits)

    def metrics(self, trial: Trial) -> dict[str, float]:
        """A trial's metrics over all its finished folds."""
        fits = self._shown(trial)
        return self.plan.metrics(trial.config, self.ledger.predictions(trial.key, fits), fits)

    def _shown(self, trial: Trial) -> list[Fit]:
        """The fits that a trial is scored on: its finished folds, or its last rung if halving stopped it."""
        folds = self.ledger.folds(trial.key)
        if trial.state == "pruned" and not folds:
            return [Fit.rung_of(trial.config, max(trial.rungs))]
        return [Fit(fold) for fold in folds]
