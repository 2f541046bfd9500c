"""Pick a sweep's winner again in many draws of its people, to learn how much of its score is luck.

It is bootstrap bias correction (Tsamardinos, Greasidou and Borboudakis, 2018) with multipliers: a draw gives every
person a random weight, which moves each trial's score by that person's influence on it. No draw can lack a class.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from sweeps.scoring.expectation import Contender, expect
from sweeps.scoring.metrics import People, Tally
from sweeps.scoring.units import Floats, Units, average

DRAWS = 1000
# The calibration study chose these: see docs/trust.md.
_SHAKE = 0.7
"""A draw's size, against a plain bootstrap's. Full draws pick worse winners than the sweep does."""
_SHARED_LUCK = 0.4
"""People also train the models that score the others, so near chance a winner has this much more luck than it shows."""
_STEERED_LUCK = 0.7
"""And this much more again, where the sampler went on from the luckiest trials to others like them."""

Loader = Callable[[int], Units]
"""Gives a trial's predictions by its place in the race, so that they need not all be in memory."""


class Race:
    """The complete trials, the best first, and then the pruned ones."""

    def __init__(
        self, load: Loader, complete: Sequence[bool], metric: str, person: People, seed: int, *, steered: bool = False
    ) -> None:
        self._hidden_luck = _SHARED_LUCK + _STEERED_LUCK * steered
        self._load, self._complete, self._metric, self._seed = load, complete, metric, seed
        self._person = np.unique(np.asarray(person), return_inverse=True)[1]
        self._donors = np.random.default_rng(seed).choice(np.flatnonzero(complete), len(complete))
        scored, ranked = [], []
        for place in range(len(complete)):
            tally = Tally(self._whole(load, place), self._person)
            scored.append(tally.score(metric))
            ranked.append(scored[-1] if metric == "auroc" else tally.score("auroc"))
        self._scores, self._influences = map(np.array, zip(*scored, strict=True))
        self._aurocs, self._auroc_influences = map(np.array, zip(*ranked, strict=True))

    def contenders(self, ensemble: int = 1, load: Loader | None = None) -> Iterator[Contender]:
        """The winners of the draws, the most frequent first. Another `load` gives the same trials at another unit."""
        half = np.random.default_rng([self._seed, 1]).normal(size=(DRAWS // 2, self._influences.shape[1]))
        draws = np.vstack([half, -half])  # Mirrored, so that a trial that always wins has no luck at all.
        shaken = np.nan_to_num(self._scores + _SHAKE * draws @ self._influences.T, nan=-np.inf)
        scale = (1 + self._hidden_luck * self._nearness_to_chance(draws, shaken.argmax(axis=1))) / _SHAKE
        if ensemble == 1:
            winners, team_of = np.unique(shaken.argmax(axis=1), return_inverse=True)
            teams = winners[:, None]
        else:
            best = np.argsort(-shaken, axis=1, kind="stable")[:, :ensemble]
            teams, team_of = np.unique(np.sort(best, axis=1), axis=0, return_inverse=True)
        wins = np.bincount(team_of.ravel())
        for index in np.argsort(-wins, kind="stable"):
            units = average([self._whole(load or self._load, place) for place in teams[index]])
            luck = scale * draws[team_of.ravel() == index].mean(axis=0)
            yield Contender(units, wins[index] / DRAWS, luck[self._person])

    def handpicked(self, units: Units) -> Contender:
        """A trial that someone chose from the leaderboard is charged with as much optimism as the best one."""
        expected = expect(self.contenders(), [self._metric], self._person)[self._metric]
        optimism = max(0.0, self._scores[0] - expected.value)
        _, influence = self._score(units)
        variance = influence @ influence
        return Contender(units, luck=(influence * optimism / variance)[self._person] if variance > 1e-20 else None)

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
        """1 where the winners' AUROC is 0.5 once their luck is taken off, and towards 0 as it stands out."""
        influences = self._auroc_influences[winners]
        luck = (draws * influences).sum(axis=1).mean() / _SHAKE
        margin = self._aurocs[winners].mean() - luck - 0.5
        if not margin > 0:
            return 1.0
        variance = (influences**2).sum(axis=1).mean()
        return float(variance / (variance + margin**2))

    def _score(self, units: Units) -> tuple[float, Floats]:
        return Tally(units, self._person).score(self._metric)

    def _whole(self, load: Loader, place: int) -> Units:
        """Pruning was a choice too, and as open to luck. So a pruned trial stays in the race, with a finished
        trial's predictions standing in for those that it never made."""
        units = load(int(place))
        return units if self._complete[place] else units.filled_from(load(int(self._donors[place])))
