"""Select a sweep's winner again in many bootstrap resamples of its subjects, to measure the selection bias.

The method is bootstrap bias correction (Tsamardinos, Greasidou and Borboudakis, 2018) with a Gaussian multiplier
bootstrap. A resample gives every person a random weight, which moves each trial's score in proportion to that person's
influence on it. Unlike resampling with replacement, this never leaves a class empty.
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
"""The scale of the weights, relative to a plain bootstrap.

At full scale, resamples select worse winners than a sweep.
"""
_SHARED_BIAS = 0.4
"""Near chance, the bias is larger than measured by this fraction, because each subject also trains the other folds."""
_ADAPTIVE_BIAS = 0.7
"""The further fraction that is added for an adaptive sampler, which proposes trials like those that scored highest."""

_LARGEST_ERROR_RATIO = 1.5
"""Above about this ratio of squared errors, averaging two models is worse than the better alone (at correlation 0.7).
"""

Item = TypeVar("Item")
Loader = Callable[[int], Units]
"""Loads a trial's predictions by its index, so that they need not all be in memory."""


def members_of(
    ranked: Iterable[tuple[Item, float]], family_of: Callable[[Item], object], count: int, metric: Metric
) -> list[Item]:
    """Choose an ensemble's members: the first `count` of the `ranked` (trial, score) pairs, at most one per family.

    A weak member hardly changes how an ensemble ranks subjects, but it pulls a regression towards the mean. A
    regression therefore leaves out trials whose errors are far larger than the best trial's.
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
    """Bootstrap selection among a sweep's trials.

    They are indexed with the complete ones first, by rank, then the pruned.
    """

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
        """Trials are ranked by `metric`, and `discrimination` measures how far they are from chance."""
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
        """Yield the winners of the resamples, the most frequent first.

        Pass `load` to get their predictions at another unit.

        `families` gives each trial's family. An ensemble takes at most one trial of each family.
        """
        half = np.random.default_rng([self._seed, 1]).normal(size=(RESAMPLES // 2, self._influences.shape[1]))
        # Antithetic pairs, so that a trial that always wins has exactly zero bias.
        resamples = np.vstack([half, -half])
        merit = self._metric.sign * (self._scores + _RESAMPLE_SCALE * resamples @ self._influences.T)
        merit = np.nan_to_num(merit, nan=-np.inf)
        scale = (1 + self._hidden_bias * self._nearness_to_chance(resamples, merit.argmax(axis=1))) / _RESAMPLE_SCALE
        family_of = (families or range(len(self._complete))).__getitem__
        won = defaultdict(list)
        for resample, own in zip(resamples, merit, strict=True):
            places = [int(own.argmax())] if ensemble == 1 else np.argsort(-own, kind="stable").tolist()
            ranked = ((place, self._metric.sign * own[place]) for place in places)
            won[tuple(sorted(members_of(ranked, family_of, ensemble, self._metric)))].append(resample)
        for members in sorted(won, key=lambda members: (-len(won[members]), members)):
            units = average([self._whole(load or self._load, place) for place in members])
            yield Candidate(units, len(won[members]) / RESAMPLES, scale * np.mean(won[members], axis=0)[self._person])

    def handpicked(self, units: Units) -> Candidate:
        """Return a candidate for a trial that the user chose.

        It is assumed to have as much selection bias as the best.
        """
        name, sign = self._metric.name, self._metric.sign
        expected = expect(self.candidates(), [name], self._person)[name]
        optimism = sign * max(0.0, sign * (self._scores[0] - expected.value))
        _, influence = self._score(units)
        variance = influence @ influence
        return Candidate(units, weights=(influence * optimism / variance)[self._person] if variance > 1e-20 else None)

    def levels(self) -> tuple[Floats, Floats]:
        """Return each trial's score, and each person's influence on it.

        For a pruned trial, these are the best trial's, minus the difference between the two on the subjects that both
        scored.
        """
        scores, influences, leader = self._scores.copy(), self._influences.copy(), self._load(0)
        for place in np.flatnonzero(~np.array(self._complete)):
            units = self._load(int(place))
            own, own_influence = self._score(units)
            leading, leading_influence = self._score(leader.only(units.seen()))
            scores[place] = scores[0] + own - leading
            influences[place] = influences[0] + own_influence - leading_influence
        return scores, influences

    def _nearness_to_chance(self, resamples: Floats, winners: NDArray[np.int64]) -> float:
        """Return 1 if the bias-corrected winners are at chance, falling towards 0 as they rise above it."""
        influences = self._margin_influences[winners]
        margin = self._margins[winners].mean() - (resamples * influences).sum(axis=1).mean() / _RESAMPLE_SCALE
        if not margin > 0:
            return 1.0
        variance = (influences**2).sum(axis=1).mean()
        return float(variance / (variance + margin**2))

    def _score(self, units: Units) -> tuple[float, Floats]:
        return self._metric.score(Tally(units, self._person))

    def _whole(self, load: Loader, place: int) -> Units:
        """Return a trial's predictions for all subjects.

        Pruning is also a selection, and chance affects it too. A pruned trial therefore stays in the resamples, and the
        predictions that it never made are filled in from a random complete trial.
        """
        units = load(int(place))
        return units if self._complete[place] else units.filled_from(load(int(self._donors[place])))
