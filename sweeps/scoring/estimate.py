"""What to expect of a sweep's winner on new people.

Bootstrap bias-corrected cross-validation (Tsamardinos, Greasidou and Borboudakis, 2018): draw subjects, pick the winner
on those drawn, and score it on the rest.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sweeps.scoring.metrics import Tally
from sweeps.scoring.resampling import Interval, draw_weights, humbled, interval, score_with_draws
from sweeps.scoring.units import Floats, Units, average


@dataclass(frozen=True)
class Standings:
    estimates: dict[str, Interval]
    """By metric, of the winner that the first metric picks."""
    levels: Floats
    """(trials, 1 + draws): each trial's score, then its score in each draw. A pruned trial's is the best trial's,
    less the gap between them on the subjects that it reached."""


def standings(
    load: Callable[[int], Units],
    complete: Sequence[bool],
    best: int,
    metrics: Sequence[str],
    person: Sequence[object],
    *,
    seed: int,
    ensemble: int = 1,
) -> Standings:
    """`load` gives a trial's predictions by its place in `complete`, so that they need not all be in memory."""
    drawn = draw_weights(person, seed)
    rest = (drawn == 0).astype(float)
    donors = np.random.default_rng(seed).choice(np.flatnonzero(complete), len(complete))
    leader = load(best)
    leading = score_with_draws(leader, metrics[0], drawn)
    picking, levels = np.zeros((len(complete), len(drawn))), np.zeros((len(complete), 1 + len(drawn)))
    left_out = np.zeros((len(metrics), len(complete), len(drawn)))
    kept = []
    for place, whole in enumerate(complete):
        units = load(place)
        if not whole:
            seen = units.seen()
            own, leaders = (score_with_draws(one, metrics[0], drawn * seen, seen) for one in (units, leader))
            levels[place] = leading + own - leaders
            # Pruning was a choice too, made on subjects that a draw may leave out. So a pruned trial stays in the
            # race, with a finished trial's predictions standing in for those that it never made.
            units = units.filled_from(load(int(donors[place])))
        tally = Tally(units)
        scores = tally.score(metrics[0], np.vstack([np.ones(len(person)), drawn]))
        picking[place] = scores[1:]
        if whole:
            levels[place] = scores
        if ensemble > 1:
            kept.append(units)
        else:
            left_out[:, place] = [tally.score(metric, rest) for metric in metrics]
    # Ties go by lot. Any fixed order could know the subjects that were left out.
    picking += np.random.default_rng([seed, 1]).uniform(0, 1e-9, picking.shape)
    order = np.argsort(-np.nan_to_num(picking, nan=-np.inf), axis=0)
    if ensemble > 1:
        outcome = np.zeros((len(metrics), len(drawn)))
        teams, team_of = np.unique(np.sort(order[:ensemble].T, axis=1), axis=0, return_inverse=True)
        for index, team in enumerate(teams):
            tally, draws = Tally(average([kept[place] for place in team])), team_of.ravel() == index
            outcome[:, draws] = [tally.score(metric, rest[draws]) for metric in metrics]
    else:
        outcome = left_out[:, order[0], np.arange(len(drawn))]
    estimates = {}
    for metric, scores in zip(metrics, outcome, strict=True):
        defined = scores[np.isfinite(scores)]
        estimates[metric] = humbled(interval(defined.mean() if len(defined) else np.nan, scores), leader, metric)
    return Standings(estimates, levels)
