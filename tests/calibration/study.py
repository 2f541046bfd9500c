"""Run a row many times, and hold what the product says against the truth."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from zlib import crc32

import numpy as np

from sweeps.analysis.answers import band_effects
from sweeps.analysis.comparison import compare_evidence
from sweeps.analysis.probabilities import probabilities_of
from sweeps.analysis.results import informative
from sweeps.analysis.winner import Winner
from sweeps.checks.order import neighbours_are_alike
from sweeps.scoring.expectation import expect
from tests.calibration.detection import Detection
from tests.calibration.diagnosis import Diagnosis
from tests.calibration.regression import Regression
from tests.calibration.rows import NONE

_RUNS_A_SEED = 40


@dataclass
class Measured:
    metric: str = "auroc"
    intervals: dict = field(default_factory=lambda: defaultdict(list))
    """By metric, the value, the two ends and the truth of each run."""
    unlimited: list = field(default_factory=list)
    """The same for the sweep's own metric, before an estimate below chance is raised to it."""
    best_scores: list = field(default_factory=list)
    promoted: list = field(default_factory=list)
    batches_flagged: list = field(default_factory=list)
    false_differences: list = field(default_factory=list)
    beats_noise: list = field(default_factory=list)

    def add(self, name, found, truth):
        if None not in (found.value, found.low, found.high) and np.isfinite(truth):
            self.intervals[name].append((found.value, found.low, found.high, truth))

    def coverage(self, name):
        _, low, high, truth = np.array(self.intervals[name]).T
        return np.mean((low <= truth) & (truth <= high))

    @property
    def truth(self):
        return np.mean([truth for *_, truth in self.intervals[self.metric]])

    @property
    def estimate(self):
        return np.mean([value for value, *_ in self.intervals[self.metric]])

    @property
    def bias(self):
        return np.mean([value - truth for value, *_, truth in self.unlimited])

    @property
    def width(self):
        """The mean width, over that of the narrowest band about the estimate that holds 95% of the truths."""
        value, low, high, truth = np.array(self.unlimited).T
        return np.mean(high - low) / (2 * np.quantile(np.abs(value - truth), 0.95))


def world_of(row, seed):
    return (Detection if row.events else Regression if row.regression else Diagnosis)(row, seed)


def measure(row, runs, first_seed=0):
    measured = Measured()
    for seed, first in enumerate(range(0, runs, _RUNS_A_SEED), first_seed):
        world = world_of(row, seed)
        generator = np.random.default_rng([seed, crc32(row.title.encode())])
        winners = [Winner(world.run(generator)) for _ in range(min(_RUNS_A_SEED, runs - first))]
        for winner in winners:
            _estimate(row, world, winner, measured)
        if row.compared:
            _compare(row, seed, winners, generator, measured)
    return measured


def _estimate(row, world, winner, measured):
    sweep = winner.board
    estimate, truth = winner.estimate, world.truth(sweep)
    measured.metric = sweep.plan.metric.name
    for name, found in estimate.metrics.items():
        measured.add(name, found, truth[name])
    name, plan = measured.metric, sweep.plan
    unlimited = expect(winner.method.candidates(), [name], plan.resampled)[name].interval(winner.method.inflation)
    if np.isfinite([*unlimited, truth[name]]).all():
        measured.unlimited.append((*unlimited, truth[name]))
    if row.batches is not None:
        described = dict(zip(plan.cohort.subjects, sweep.features[0, :, 0], strict=True))
        measured.batches_flagged.append(neighbours_are_alike(plan.cohort, described).flagged)
    if not (row.events or row.regression):
        for name, found in probabilities_of(winner).as_trained.items():
            measured.add(name, found, truth[name])
    scores, influences = winner.out_of_fold.selection.levels()
    measured.best_scores.append(scores[0])
    measured.promoted.append(not winner.objections)
    if row.band_effects:
        trials = sweep.scored()
        true_effects = band_effects(informative(trials, world.true_aurocs(sweep, trials), np.zeros_like(influences)))
        for band, found in band_effects(informative(trials, scores, influences)).items():
            measured.add("band_effects", found, true_effects[band].value)


def _compare(row, seed, winners, generator, measured):
    """Each sweep meets one fit to noise. Where there is an effect, its equal is the same search on other electrodes."""
    noise = world_of(replace(row, effect=NONE, trials=1), seed)
    sides = [winner.evidence() for winner in winners]
    for at, side in enumerate(sides):
        better = compare_evidence("it", side, "noise", Winner(noise.run(generator)).evidence()).better
        if row.effect == NONE:
            measured.false_differences.append(better is not None)
        else:
            measured.beats_noise.append(better == "it")
            measured.false_differences.append(compare_evidence("it", side, "twin", sides[at - 1]).better is not None)
