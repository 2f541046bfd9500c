"""How often pruning and halving lose a search's best trial, by how much, and what they save. Prints Markdown tables.

Each search is first run in full, with every rung scored and no trial stopped. Its trials are then put in many random
orders, and the scheduler's own rules judge the recorded predictions. Nothing is trained in a replay.
"""

import argparse
import gc
import os
import random
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from infra.environment import configure

configure()

import sweeps  # noqa: E402
from infra.workspace import Workspace  # noqa: E402
from sweeps.ledger.leaderboard import Leaderboard  # noqa: E402
from sweeps.ledger.ledger import Ledger  # noqa: E402
from sweeps.scoring import expectation  # noqa: E402
from sweeps.search import pruning  # noqa: E402
from sweeps.spec import yaml_text  # noqa: E402
from sweeps.spec.spec import Halving  # noqa: E402
from tests.benchmarks import cohorts, starters  # noqa: E402
from tests.sweeping import run_in_process  # noqa: E402

LAG = 4
"""On two workers, a repeatable sweep judges a trial by those that started at least this many trials before it."""
NETWORKS = {
    "features": {"kind": "bands", "bands": {"subsets": ["delta", "theta", "alpha", "beta"], "max": 2}},
    "model": {"kind": "power_net", "spatial_filters": {"choice": [4, 16]}},
    "train": {"steps": 180, "batch_size": 32, "lr": {"log": [0.0003, 0.03]}, "schedule": "cosine"},
    "search": {"sampler": "random", "trials": 16, "prune": False, "halving": {}},
}


class Rule(NamedTuple):
    level: float | None = None
    """Of the pruning test. None turns pruning off."""
    factor: int | None = None
    """Of halving, at the recorded rungs. None turns halving off."""

    def __str__(self):
        parts = [f"pruning at {self.level:.0%}"] if self.level else []
        return " and ".join(parts + ([f"halving by {self.factor}"] if self.factor else []))


PRUNING = [Rule(level) for level in (0.05, 0.1, 0.2, 0.3, 0.5)]
HALVING = [Rule(level, factor) for level in (None, 0.2) for factor in (2, 3, 4)]


class Replay(Leaderboard):
    """A full search, whose ledger holds only the trials that the replay has reached."""

    def __init__(self, full):
        self.full = Leaderboard(full)
        super().__init__(Ledger(full.folder, full.plan, None))
        self._units = cache(lambda key, fits: self.full.units(self._recorded[key], fits))
        self._recorded = {trial.key: trial for trial in self.full.ranked()}

    def units(self, trial, fits=None, unit=None):
        return self._units(trial.key, tuple(fits))

    def outcomes(self, rule, orders):
        """For each random order of the trials: how far the winner is below the best trial, and the share trained."""
        plan = self.full.plan
        halving = rule.factor and Halving(factor=rule.factor)
        search = {
            "sampler": "random",
            "prune": bool(rule.level),
            "halving": halving,
            "ensemble": 1,
            "ensemble_by": None,
        }
        self.plan = self.ledger.plan = plan.with_spec(search=plan.spec.search.model_copy(update=search))
        recorded, found, test = list(self._recorded.values()), {}, pruning.clearly_behind

        def remembered(trial, leader, *rest):
            if (pair := (id(trial), id(leader))) not in found:
                found[pair] = test(trial, leader, *rest)
            return found[pair]

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(expectation, "_PRUNING_LEVEL", rule.level)
            patch.setattr(pruning, "clearly_behind", remembered)
            for seed in range(orders):
                order = random.Random(seed).sample(recorded, len(recorded))
                self.ledger.trials = {}
                folds = sum(self._judge(number, trial) for number, trial in enumerate(order))
                loss = max(trial.score for trial in order) - self.best().score
                yield loss, folds / len(order) / plan.splitter.count()

    def _judge(self, number, recorded):
        """Adds the next trial to the ledger, and returns how many folds it would have trained."""
        below, trials, folds = number - LAG + 1, self.ledger.trials, self.plan.splitter.count()
        trial = trials[number] = recorded.model_copy(update={"number": number, "state": "pruned", "rungs": {}})
        for length in sorted(recorded.rungs) if self.plan.spec.search.halving else ():
            trial.rungs[length] = recorded.rungs[length]
            if pruning.below_rung(self.ledger, trial, below):
                return length / (trial.config.train["steps"] or trial.config.train["epochs"])
        for done in range(1, folds):
            if pruning.behind_leader(self, trial, done, below):
                return done
        trials[number] = trial.model_copy(update={"state": "complete"})
        return folds


def in_full(spec, workspace):
    """Every rung is scored, and none stops a trial. A search that the workspace already holds is not run again."""
    with pytest.MonkeyPatch.context() as patch:
        run_in_process(patch)
        gc.freeze()  # As in a worker. Otherwise the collection after each fit takes longer than the fit.
        patch.setattr(pruning, "below_rung", lambda *_: False)
        sweeps.run(spec, workspace=workspace)
    return Ledger.read(Workspace(workspace), spec["name"])


def searches(data, folder, seeds):
    """The starter's trials, and a random search of small networks, on one cohort."""
    folder.mkdir(parents=True, exist_ok=True)
    file = folder / "starter.yaml"
    file = file if file.exists() else cohorts.write_starter(data, folder)
    settings = yaml_text.parse(file.read_text(encoding="utf-8"), str(file))["data"]
    settings |= {"path": str(folder / settings["path"]), "window_seconds": 2}
    for seed in seeds:
        yield "starter", starters.run(file, seed, with_ray=False, name=f"random-{seed}").ledger
        spec = {"name": f"networks-{seed}", "seed": seed, "data": settings, **NETWORKS}
        yield "power_net", in_full(spec, folder / "runs")


def report(ledgers_of, orders):
    cohorts.print_head("Search", "Rule", "Best trial lost", "Mean loss", "95th percentile", "Share trained")
    for kind, ledgers in ledgers_of.items():
        replays = [Replay(ledger) for ledger in ledgers]
        for rule in PRUNING if kind == "starter" else PRUNING + HALVING:
            loss, share = np.array([one for replay in replays for one in replay.outcomes(rule, orders)]).T
            losses = f"{np.mean(loss > 0):.0%} | {loss.mean():.4f} | {np.quantile(loss, 0.95):.3f}"
            print(f"| {kind}, {len(ledgers)} searches | {rule} | {losses} | {share.mean():.0%} |", flush=True)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks.replay", description=__doc__)
    parser.add_argument("folder", type=Path, help="Keeps the full searches, so that a second run trains nothing.")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0], help="Of the folds and the models (0).")
    parser.add_argument("--orders", type=int, default=200, help="How often each search is replayed (200).")
    options, ledgers_of = parser.parse_args(), {"starter": [], "power_net": []}
    if "EEGSWEEP_TEST_DATA" not in os.environ:
        parser.error("set EEGSWEEP_TEST_DATA to the folder that holds the cohorts.")
    data, folder = Path(os.environ["EEGSWEEP_TEST_DATA"]), options.folder.absolute()
    for name in cohorts.COHORTS:
        for kind, ledger in searches(data / name, folder / name, options.seeds):
            ledgers_of[kind].append(ledger)
    report(ledgers_of, options.orders)


if __name__ == "__main__":
    main()
