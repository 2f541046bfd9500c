"""The product's own plan for a row, and a ledger that needs no disk."""

from functools import cache
from pathlib import Path

import numpy as np
import optuna

from datamodules.cohort.cohort import CheckedRecording, Cohort
from datamodules.cohort.folds import TEST, TRAIN, VALIDATION
from datamodules.records import Recording
from datamodules.settings import DataSettings
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.ledger.ledger import Ledger
from sweeps.ledger.plan import FORMAT, Plan
from sweeps.spec.spec import Spec

optuna.logging.set_verbosity(optuna.logging.ERROR)


def make_plan(row, seed, recordings, *, classes, window_seconds, features, model):
    """`recordings` holds the subject, label, events and seconds of each. No file lies behind them."""
    task = "events" if row.events else "regress" if row.regression else "classify"

    def site(at):
        return f"site {at % row.sites}" if row.sites else None

    checked = [
        CheckedRecording(
            id=f"r{at:04}",
            recording=Recording(path=Path(f"r{at:04}"), subject=subject, label=label, events=events, site=site(at)),
            digest=str(at),
            sfreq=128,
            stop_seconds=seconds,
            segments=((0, seconds),),
            amplitude_uv=20,
            original=at,
            person=subject,
        )
        for at, (subject, label, events, seconds) in enumerate(recordings)
    ]
    cohort = Cohort(
        recordings=tuple(checked),
        task=task,
        classes=classes,
        positive=classes[-1] if classes else None,
        background=classes[0] if row.events else None,
        channels=("C3", "Cz", "C4"),
        sfreq=128,
    )
    data = {"dataset": "manifest", "path": "nowhere", "task": task}
    spec = Spec(
        name="study",
        seed=seed,
        data=data | {"window_seconds": window_seconds},
        features=features,
        model=model,
        decision={"event_rules": "overlap"} | row.decision if row.events else {},
        validation=row.validation,
        search={"sampler": "random", "trials": row.trials, "prune": False} | row.search,
    )
    return Plan(
        id="study",
        created_at=0,
        spec=spec,
        code={},
        data=DataSettings(**data),
        cohort=cohort,
        versions={},
        format=FORMAT,
    )


class Folds:
    """Who the product's splitter puts where. It is asked once for all the runs that share a seed."""

    def __init__(self, plan):
        self.plan = plan
        self.numbered = list(range(plan.splitter.count()))
        self.roles = cache(self._roles)
        nested = plan.spec.validation.nested if plan.outer is None else None
        self.outers = [Folds(plan.changed(outer=outer)) for outer in range(nested or 0)]

    def _roles(self, fold):
        """The subjects that train, validate and are tested, by number."""
        plan, inner = self.plan, self.plan.task.fits_threshold and fold != "refit"
        named = (plan.splitter.subjects(fold, role, inner=inner) for role in (TRAIN, VALIDATION, TEST))
        return [np.flatnonzero(np.isin(plan.cohort.subjects, names)) for names in named]


class MemoryLedger(Ledger, Leaderboard):
    """It is its own leaderboard. A subclass supplies `predictions`. The rest is the product's."""

    def __init__(self, plan, study=None):
        super().__init__(Path("nowhere"), plan, study)
        self.ledger = self
        self.done, self.outer_ledgers = {}, []

    def record(self, trial):
        self.trials[trial.number] = trial

    def folds(self, key):
        return self.done.get(key, [])

    def has(self, key, fit):
        return True

    def outers(self):
        return self.outer_ledgers
