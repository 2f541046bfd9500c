"""Choose the next configuration. Optuna suggests it; duplicates and combinations that cannot be built are skipped."""

import itertools
import random
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import optuna
from optuna.trial import TrialState

from eegsweep_settings.user_code import describe
from sweeps.errors import REFUSALS, Refused
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.ledger.ledger import Trial
from sweeps.search.enqueuing import enqueued_points
from sweeps.search.planning import Configurations
from sweeps.spec.config import Config
from sweeps.spec.samplers import LARGEST_GRID
from sweeps.spec.space import Choice, Knob, Point

_COUNTED_POINTS = 3000
_OPTUNA_ATTEMPTS, _RANDOM_ATTEMPTS = 8, 1000


class Proposal(NamedTuple):
    point: Point
    config: Config
    asked: int


def distinct_points(configurations: Configurations) -> list[Point] | None:
    """One point for each distinct configuration, or None if there are too many to list. A grid is then refused."""
    grid = configurations.plan.spec.search.strategy.covers_space
    limit = LARGEST_GRID if grid else _COUNTED_POINTS
    points: dict[str, Point] = {}
    try:
        raw = list(itertools.islice(configurations.space.points(), limit + 1))
    except Refused:
        if grid:
            raise
        return None
    if len(raw) > limit:
        if grid:
            raise Refused(f"search.sampler: the grid has more than {limit:,} points. Narrow it, or use tpe.")
        return None
    for point in raw:
        try:
            points.setdefault(configurations.configure(point).key, point)
        except REFUSALS:
            continue
    return list(points.values())


def planned_points(configurations: Configurations) -> list[Point]:
    def key_of(point: Point) -> str | None:
        try:
            return configurations.realise(point).key
        except REFUSALS:
            return None

    return configurations.plan.spec.search.strategy.planned(configurations.space, key_of)


def trial_count(configurations: Configurations, points: list[Point] | None) -> int:
    strategy = configurations.plan.spec.search.strategy
    wanted = strategy.trial_count(configurations.space, len(planned_points(configurations)))
    wanted = max(wanted, len(enqueued_points(configurations)))
    if strategy.follows_scores:
        _try_sampler(configurations, wanted)
    return wanted if points is None else min(wanted, len(points))


def _try_sampler(configurations: Configurations, total: int) -> None:
    """Refuse a sampler that cannot be built or needs a missing package, which Optuna may import only in trial 2."""
    plan = configurations.plan
    search, failure = plan.spec.search, f"search.sampler: {plan.spec.search.sampler}"
    with warnings.catch_warnings(action="ignore"):
        sampler = search.strategy.optuna_sampler(0, total, plan.code)
        if search.sampler.startswith("optuna"):
            optuna.logging.set_verbosity(optuna.logging.ERROR)
            study = optuna.create_study(sampler=sampler)
            with _blaming(failure):
                for score in range(3):
                    asked = study.ask()
                    configurations.space.point(partial(_suggest, asked))
                    _tell(study, asked.number, score, TrialState.COMPLETE)


@contextmanager
def _blaming(sampler: str) -> Iterator[None]:
    try:
        yield
    except (*REFUSALS, OSError):
        raise
    except Exception as error:
        raise Refused(f"{sampler} failed with {describe(error)}. Fix it, or use another sampler.") from error


def _tell(study: optuna.Study, asked: int, score: float | None, state: TrialState) -> None:
    try:
        study.tell(asked, score, state, skip_if_finished=True)
    except RuntimeError as error:
        # An exhaustive sampler tries to stop the study after its last trial. The result is recorded all the same.
        if "Study.stop" not in str(error):
            raise


class Sampler:
    def __init__(self, board: Leaderboard, configurations: Configurations, start: Mapping[str, Any] | None) -> None:
        """The first trial comes as near to the settings in `start` as the space allows."""
        self._board, ledger = board, board.ledger
        assert ledger.study is not None
        self._ledger, self._study, self._configurations, self._start = ledger, ledger.study, configurations, start
        self._strategy, self._seed = ledger.plan.spec.search.strategy, ledger.plan.spec.seed
        points = distinct_points(configurations)
        self.total = trial_count(configurations, points)
        enqueued = enqueued_points(configurations, ledger.trials.values())
        self.total = max(self.total, len(ledger.trials) + len(enqueued)) if enqueued else self.total
        self._enqueued = iter(enqueued)
        self._kept: optuna.samplers.BaseSampler | None = None
        self._planned = iter(planned_points(configurations))
        self._grid = points or []
        if self.total < len(self._grid):  # In its own order, a part of a grid would never vary the first knob.
            random.Random(self._seed).shuffle(self._grid)
        self._untried = iter(self._grid)
        self._keys = {trial.key for trial in ledger.trials.values()}
        self._open: dict[int, optuna.Trial] = {}
        self._asks = len(self._study.get_trials(deepcopy=False))
        self._told = 0
        recorded = {trial.asked for trial in ledger.trials.values()}
        for stray in self._study.get_trials(deepcopy=False, states=(TrialState.RUNNING,)):
            if stray.number not in recorded:
                self._study.tell(stray.number, state=TrialState.FAIL)

    @property
    def adaptive(self) -> bool:
        return self._strategy.follows_scores

    def size(self, config: Config) -> tuple[int, ...]:
        """For `Trial.size`."""
        return self._configurations.size(config)

    def is_users_estimator(self, config: Config) -> bool:
        return self._configurations.is_users_estimator(config)

    def tell(self, below: float) -> None:
        """Report the finished trials below that number to Optuna, in order, so that its suggestions are repeatable."""
        trials = self._ledger.trials
        for number in range(self._told, int(min(below, max(trials, default=-1) + 1))):
            if (trial := trials.get(number)) is None or trial.state != "running":
                self._told += number == self._told
                if trial and trial.asked is not None:
                    self._tell(trial, trial.asked)

    def propose(self) -> Proposal | None:
        """The next trial. None if the space is exhausted, which lowers `total`, or a `forward` stage is running."""
        for fixed in self._candidates():
            if fixed is not None and not self._fresh(self._configurations.space.point(lambda k, f=fixed: f[k.name])):  # type: ignore[misc]
                continue
            asked, point = self._ask(fixed)
            if config := self._fresh(point):
                self._keys.add(config.key)
                self._open[asked.number] = asked
                return Proposal(point, config, asked.number)
            _tell(self._study, asked.number, None, TrialState.FAIL)
        if self._stage() is None or all(t.state != "running" for t in self._ledger.trials.values()):
            self.total = len(self._ledger.trials)
        return None

    def _candidates(self) -> Iterator[Mapping[str, Choice] | None]:
        """Candidate points, in the order in which to try them. None means that Optuna suggests the point."""
        generator = random.Random(f"{self._seed}/{len(self._ledger.trials)}")

        def nearest(settings: Mapping[str, Any]) -> dict[str, Choice]:
            def choose(knob: Knob) -> Choice:
                return knob.draw(generator) if (wish := knob.wish(settings)) is None else wish

            return self._configurations.space.point(choose).choices

        for point in self._enqueued:
            yield point.choices
        if (stage := self._stage()) is not None:
            yield from map(nearest, stage)
            return
        if self._start and not self._ledger.trials:
            yield nearest(self._start)
        for point in self._planned:
            yield point.choices
        if not self._strategy.covers_space:
            yield from [None] * _OPTUNA_ATTEMPTS
            if not self._grid:
                yield from (nearest({}) for _ in range(_RANDOM_ATTEMPTS))
        for point in self._untried:
            yield point.choices

    def _stage(self) -> list[dict[str, Any]] | None:
        ended = self._board.ranked() + [trial for trial in self._ledger.ended() if trial.state != "complete"]
        return self._strategy.stage(self._configurations.space, [trial.params for trial in ended])

    def _fresh(self, point: Point) -> Config | None:
        try:
            if self._configurations.configure(point).key in self._keys:
                return None
            return self._configurations.realise(point)
        except REFUSALS:
            return None

    def _ask(self, fixed: Mapping[str, Choice] | None) -> tuple[optuna.Trial, Point]:
        # Each suggestion has its own seed, so that a resumed sweep does not repeat its first suggestions.
        seed = random.Random(f"{self._seed}:{self._asks}").getrandbits(32)
        self._asks += 1
        with warnings.catch_warnings(action="ignore"), _blaming(f"search.sampler: {self._strategy.name}"):
            if self.adaptive and (fixed is None or self._strategy.keeps_state):
                sampler = self._kept or self._strategy.optuna_sampler(seed, self.total, self._ledger.plan.code)
                self._study.sampler, self._kept = sampler, sampler if self._strategy.keeps_state else None
            else:
                self._study.sampler = optuna.samplers.RandomSampler(seed)
            if fixed:
                self._study.enqueue_trial(dict(fixed))
            asked = self._study.ask()
            return asked, self._configurations.space.point(lambda knob: _suggest(asked, knob))

    def _tell(self, trial: Trial, asked: int) -> None:
        """The study maximises, so it is told the negative of a score that is better when lower."""
        handle = self._open.pop(asked, None)
        merit = None if trial.score is None else self._ledger.plan.metric.sign * trial.score
        if trial.state == "pruned" and handle and merit is not None:
            handle.report(merit, len(self._ledger.folds(trial.key)))
        state = {"complete": TrialState.COMPLETE, "pruned": TrialState.PRUNED, "failed": TrialState.FAIL}[trial.state]
        with _blaming(f"search.sampler: {self._strategy.name}"):
            _tell(self._study, asked, merit if trial.state == "complete" else None, state)


def _suggest(trial: optuna.Trial, knob: Knob) -> Choice:
    if knob.kind == "int":
        return trial.suggest_int(knob.name, int(knob.options[0]), int(knob.options[1]))
    if knob.kind in ("uniform", "log"):
        return trial.suggest_float(knob.name, float(knob.options[0]), float(knob.options[1]), log=knob.kind == "log")
    answer = trial.suggest_categorical(knob.name, knob.options)
    assert answer is not None
    return answer
