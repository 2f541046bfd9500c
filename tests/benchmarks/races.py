"""eegsweep against a yardstick: whole commands, one after another, each from the raw files."""

import os
from statistics import mean, median
from typing import NamedTuple

from infra.environment import WORKER
from tests.benchmarks import commands, workloads
from tests.benchmarks.ledgers import fold_infos, profile
from tests.benchmarks.table import Row

AUROC_MARGIN = 0.01


class Side(NamedTuple):
    name: str
    seconds: float
    auroc: float
    """The winner's, over subjects, pooled from all folds."""
    folds: float
    """How many it trained."""


class Race:
    """Runs eegsweep, and keeps its folds for the yardsticks."""

    def __init__(self, workload, folder, options, seed=0, run=0):
        workload = workload.tiny() if options.smoke else workload
        self.folder, self.text = folder / f"seed-{seed}-run-{run}", workload.text()
        spec = workload.spec(options.data, seed)
        done = commands.sweep(self.folder, spec)
        trials, infos = done.answer["trials"], fold_infos(self.folder, spec["name"])
        best = next(trial for trial in trials if trial["number"] == done.answer["best"])
        self.ours = Side("eegsweep", done.seconds, best["score"], sum(map(len, infos)))
        self.profile = profile(self.folder, spec["name"], done)
        self._trials, folds = len(trials), max(infos, key=len)
        self._job = {
            "spec": spec,
            "test_subjects": [info.split["test"] for info in folds],
            "windows": sum(counts["windows"] for counts in folds[0].dropped.values()),
        }

    def against(self, name, module=None, **how):
        done = commands.script(f"yardsticks.{module or name}", self.folder / name.replace(" ", "-"), self._job, **how)
        if len(done.answer) != self._trials:
            raise RuntimeError(f"{name} finished {len(done.answer)} trials and eegsweep {self._trials}.")
        return Side(name, done.seconds, max(done.answer), self._trials * len(self._job["test_subjects"]))


def _row(text, ours, theirs, ratio, target="", met=None):
    seconds = f"eegsweep {ours.seconds:.1f}, {theirs.name} {theirs.seconds:.1f}"
    scores = f"winner's AUROC: eegsweep {ours.auroc:.3f}, {theirs.name} {theirs.auroc:.3f}"
    if ours.folds != theirs.folds:
        scores += f"; {ours.folds:.0f} folds trained of {theirs.folds:.0f}"
    return Row(text, seconds, ratio, target, met, scores)


def _faster(text, ours, theirs, target=None):
    ratio = theirs.seconds / ours.seconds
    verdict = (f"at least {target:g}x", ratio >= target) if target else ()
    return _row(text, ours, theirs, f"{ratio:.2f}x as fast", *verdict)


def narrow(folder, options):
    """Each run times all its sides in turn, so that a slow spell of the machine does not fall on one alone."""
    runs = []
    for run in range(1 if options.smoke else options.runs):
        race = Race(workloads.NARROW, folder, options, run=run)
        sides = [race.ours, race.against("bare", variables={**WORKER, "OMP_NUM_THREADS": "1"})]
        runs.append(
            sides if options.without_stock else [*sides, race.against("stock"), _stock_with_our_allocator(race)]
        )
        yield Row(f"Run {run + 1}", ", ".join(f"{s.name} {s.seconds:.1f}" for s in runs[-1]), details=race.profile)
    ours, bare, *stocks = (_summed_up(sides, median) for sides in zip(*runs, strict=True))
    text, ratio = f"{race.text}, median of {len(runs)}", ours.seconds / bare.seconds
    yield _row(text, ours, bare, f"{ratio:.2f}x the time", "at most 0.85x", ratio <= 0.85)
    for stock, target in zip(stocks, (3.6, None), strict=False):
        yield _faster(text, ours, stock, target)


def _stock_with_our_allocator(race):
    return race.against("stock with our allocator", "stock", variables=WORKER)


def wide(folder, options):
    race = Race(workloads.WIDE, folder, options)
    yield _faster(race.text, race.ours, race.against("stock"), 4)


def many(folder, options):
    race = Race(workloads.MANY, folder, options)
    yield _faster(race.text, race.ours, race.against("stock"), 5)


def pruning(folder, options):
    pairs = []
    for seed in range(1 if options.smoke else options.runs):
        race = Race(workloads.PRUNING, folder, options, seed)
        yield Row(f"Seed {seed}", f"eegsweep {race.ours.seconds:.1f}", details=race.profile)
        pairs.append((race.ours, race.against("stock")))
        yield _faster(f"{race.text}, seed {seed}", *pairs[-1])
    ours, stock = (_summed_up(sides, mean) for sides in zip(*pairs, strict=True))
    row = _faster(f"{race.text}, mean of {len(pairs)} seeds", ours, stock, 15)
    yield row
    lead = ours.auroc - stock.auroc
    yield row._replace(ratio=f"AUROC {lead:+.3f}", target=f"at most {AUROC_MARGIN} lower", met=lead >= -AUROC_MARGIN)


def _summed_up(sides, how):
    names, *columns = zip(*sides, strict=True)
    return Side(names[0], *map(how, columns))


def braindecode(folder, options):
    if not (python := os.environ.get("BRAINDECODE_PYTHON")):
        yield Row(workloads.EEGNET.text(), details="skipped: BRAINDECODE_PYTHON names no interpreter with braindecode")
        return
    # Untimed: its libraries are other files than ours, and the system has yet to cache them.
    commands.run([python, "-c", "import braindecode, optuna"], folder, {"HOME": str(folder)})
    race = Race(workloads.EEGNET, folder, options)
    yield _faster(race.text, race.ours, race.against("braindecode", "skorch_eegnet", python=python), 2)
