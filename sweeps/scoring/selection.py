"""Select a sweep's winner again in many bootstrap resamples of its people, to measure the selection bias.

It is bootstrap bias correction (Tsamardinos, Greasidou and Borboudakis, 2018) with multipliers: a resample gives every
person a random weight, which moves each trial's score by that person's influence on it. No resample can lack a class.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from sweeps.scoring.expectation import Candidate, expect
from sweeps.scoring.metrics import Metric
from sweeps.scoring.tally import People, Tally
from sweeps.scoring.units import Floats, Units, average

RESAMPLES = 1000

# The calibration study chose these: see docs/statistics.md.
_RESAMPLE_SCALE = 0.7
"""A resample's size, against a plain bootstrap's. Full resamples select worse winners than the sweep does."""
_SHARED_BIAS = 0.4
"""People also train the models that score the others, so near chance the bias is this much larger than it appears."""
_ADAPTIVE_BIAS = 0.7
"""It is this much larger again, where the sampler went on from the highest scores to trials like them."""

_LARGEST_ERROR_RATIO = 1.5
"""With errors that correlate by 0.7, the average of two models is worse than the better one beyond about this ratio."""

Item = TypeVar("Item")
Loader = Callable[[int], Units]
"""Gives a trial's predictions by its place in the list, so that they need not all be in memory."""


def members_of(
    ranked: Iterable[tuple[Item, float]], family_of: Callable[[Item], object], count: int, metric: Metric
) -> list[Item]:
    """The first `count` of `ranked`, which pairs each trial with its score. A family has one member at most.

    A weak member hardly changes the order of an average, but it pulls a regression towards the mean. So there, one
    with far larger errors than the best trial's is left out.
    """
    members: dict[object, Item] = {}
    error, limit = metric.squared_error or (lambda _: 0.0), np.inf
    for item, score in ranked:
        if len(members) == count or error(score) > limit:
            break
        limit = limit if members else _LARGEST_ERROR_RATIO * max(error(score), 0.0)
        members.setdefault(family_of(item), item)
    return list(members.values())


class Selection:
    """The complete trials, the best first, and then the pruned ones."""

    def __init__(
        self,
        load: Loader,
        complete: Sequence[bool],
        metric: Metric,
        discrimination: Metric,
        person: People,
        seed: int,
        *,
        adaptive: bool = False,
    ) -> None:
        """Trials are ranked by `metric`. `discrimination` says how far they are from chance."""
        self._hidden_bias = _SHARED_BIAS + _ADAPTIVE_BIAS * adaptive
        self._load, self._complete, self._metric, self._seed = load, complete, metric, seed
        self._person = np.unique(np.asarray(person), return_inverse=True)[1]
        self._donors = np.random.default_rng(seed).choice(np.flatnonzero(complete), len(complete))
        scored, ranked = [], []
        for place in range(len(complete)):
            tally = Tally(self._whole(load, place), self._person)
            scored.append(metric.score(tally))
            ranked.append(scored[-1] if metric is discrimination else discrimination.score(tally))
        self._scores, self._influences = map(np.array, zip(*scored, strict=True))
        self._margins = np.array([value for value, _ in ranked]) - discrimination.chance_level(tally.units)
        self._margin_influences = np.array([influence for _, influence in ranked])

    def candidates(
        self, ensemble: int = 1, load: Loader | None = None, families: Sequence[object] | None = None
    ) -> Iterator[Candidate]:
        """The winners of the resamples, the most frequent first. Another `load` gives the trials at another unit.

        An ensemble takes at most one trial of each of `families`, which has an entry for every trial.
        """
        half = np.random.default_rng([self._seed, 1]).normal(size=(RESAMPLES // 2, self._influences.shape[1]))
        draws = np.vstack([half, -half])  # Mirrored, so that a trial that always wins has no bias at all.
        merit = self._metric.sign * (self._scores + _RESAMPLE_SCALE * draws @ self._influences.T)
        merit = np.nan_to_num(merit, nan=-np.inf)
        scale = (1 + self._hidden_bias * self._nearness_to_chance(draws, merit.argmax(axis=1))) / _RESAMPLE_SCALE
        family_of = (families or range(len(self._complete))).__getitem__
        won = defaultdict(list)
        for draw, own in zip(draws, merit, strict=True):
            places = [int(own.argmax())] if ensemble == 1 else np.argsort(-own, kind="stable").tolist()
            ranked = ((place, self._metric.sign * own[place]) for place in places)
            won[tuple(sorted(members_of(ranked, family_of, ensemble, self._metric)))].append(draw)
        for team in sorted(won, key=lambda team: (-len(won[team]), team)):
            units = average([self._whole(load or self._load, place) for place in team])
            yield Candidate(units, len(won[team]) / RESAMPLES, scale * np.mean(won[team], axis=0)[self._person])

    def handpicked(self, units: Units) -> Candidate:
        """A trial that someone chose from the leaderboard is charged with as much optimism as the best one."""
        name, sign = self._metric.name, self._metric.sign
        expected = expect(self.candidates(), [name], self._person)[name]
        optimism = sign * max(0.0, sign * (self._scores[0] - expected.value))
        _, influence = self._score(units)
        variance = influence @ influence
        return Candidate(units, weights=(influence * optimism / variance)[self._person] if variance > 1e-20 else None)

    def levels(self) -> tuple[Floats, Floats]:
        """Each trial's score, and each person's influence on it.

        A pruned trial's are the best trial's, less the gap between them on the subjects that it reached.
        """
        scores, influences, leader = self._scores.copy(), self._influences.copy(), self._load(0)
        for place in np.flatnonzero(~np.array(self._complete)):
            units = self._load(int(place))
            own, own_influence = self._score(units)
            leading, leading_influence = self._score(leader.only(units.seen()))
            scores[place] = scores[0] + own - leading
            influences[place] = influences[0] + own_influence - leading_influence
        return scores, influences

    def _nearness_to_chance(self, draws: Floats, winners: NDArray[np.int64]) -> float:
        """1 where the winners are at chance once their bias is taken off, and towards 0 as they stand out."""
        influences = self._margin_influences[winners]
        margin = self._margins[winners].mean() - (draws * influences).sum(axis=1).mean() / _RESAMPLE_SCALE
        if not margin > 0:
            return 1.0
        variance = (influences**2).sum(axis=1).mean()
        return float(variance / (variance + margin**2))

    def _score(self, units: Units) -> tuple[float, Floats]:
        return self._metric.score(Tally(units, self._person))

    def _whole(self, load: Loader, place: int) -> Units:
        """Pruning was a choice too, and as open to chance. So a pruned trial stays in the resamples, with a finished
        trial's predictions standing in for those that it never made."""
        units = load(int(place))
        return units if self._complete[place] else units.filled_from(load(int(self._donors[place])))
