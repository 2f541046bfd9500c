"""Sweeps of made-up predictions, of known quality. `python -m tests.sweeps.simulation` prints the figures."""

import numpy as np
from scipy.stats import norm

from sweeps.scoring.estimate import standings
from sweeps.scoring.metrics import measure
from sweeps.scoring.resampling import clearly_behind
from sweeps.scoring.units import Units

SUBJECTS, TRIALS, FOLDS = 60, 20, 5
LABEL, FOLD, PEOPLE = np.arange(SUBJECTS) % 2, np.arange(SUBJECTS) // 2 % FOLDS, list(range(SUBJECTS))


def units(scores, folds=FOLDS):
    seen, p = np.flatnonzero(folds > FOLD), norm.cdf(scores)
    return Units(SUBJECTS, True, seen, LABEL[seen], np.c_[1 - p, p][seen], np.full(len(seen), np.nan))


def one_sweep(seed, *, effect, prune, ensemble):
    """The best score, the estimate, its two ends, the winner's true AUROC and the share of trials pruned."""
    generator = np.random.default_rng(seed)
    separation = generator.uniform(0, effect, TRIALS)
    shared = 0.3  # Trials err alike on the same people.
    noise = shared**0.5 * generator.normal(size=SUBJECTS) + (1 - shared) ** 0.5 * generator.normal(
        size=(TRIALS, SUBJECTS)
    )
    scores = noise + separation[:, None] * (LABEL - 0.5)
    reached, auroc = [], {}
    for trial in range(TRIALS):
        leaders = sorted(auroc, key=auroc.get, reverse=True)[ensemble - 1 :] if prune else []
        behind = (
            folds
            for folds in range(1, FOLDS)
            if leaders
            and clearly_behind(units(scores[trial], folds), units(scores[leaders[0]], folds), "auroc", PEOPLE, seed)
        )
        reached.append(next(behind, FOLDS))
        if reached[-1] == FOLDS:
            auroc[trial] = measure(units(scores[trial]))["auroc"]
    team = sorted(auroc, key=auroc.get, reverse=True)[:ensemble]
    complete = [folds == FOLDS for folds in reached]
    found = standings(
        lambda at: units(scores[at], reached[at]), complete, team[0], ["auroc"], PEOPLE, seed=seed, ensemble=ensemble
    )
    truth = norm.cdf(separation[team].mean() / np.sqrt(2 * (shared + (1 - shared) / ensemble)))
    return auroc[team[0]], *found.estimates["auroc"], truth, 1 - np.mean(complete)


def simulate(sweeps, effect=0.0, prune=False, ensemble=1):
    outcomes = np.array([one_sweep(seed, effect=effect, prune=prune, ensemble=ensemble) for seed in range(sweeps)])
    best, estimate, low, high, truth, pruned = outcomes.T
    covered = (low <= truth) & (truth <= high)
    return dict(
        zip(
            ("best", "estimate", "truth", "covered", "pruned"),
            np.mean([best, estimate, truth, covered, pruned], axis=1),
            strict=True,
        )
    )


if __name__ == "__main__":
    for case in ({}, {"prune": True}, {"effect": 1.5}, {"effect": 1.5, "prune": True}, {"ensemble": 3, "prune": True}):
        print(case, {name: round(float(value), 3) for name, value in simulate(200, **case).items()}, flush=True)
