"""The samplers, which choose a sweep's next trial, and the properties of each that the search depends on."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from eegsweep_settings import user_code
from sweeps.errors import Refused

if TYPE_CHECKING:
    from optuna.samplers import BaseSampler

    from sweeps.spec.space import Choice, Knob, Point, Space

LARGEST_GRID = 100_000
CANDIDATE_KNOBS = ("model", "model.kind")
_USUAL_TRIALS = 20
_RANDOM_TRIALS = 10  # The most trials that TPE samples at random before it uses the scores.
_MOST_WHOLE_NUMBERS = 5


@dataclass(frozen=True)
class Strategy:
    """Random search. The other samplers override what they do differently."""

    trials: int | None
    """The spec's `search.trials`."""
    name: str = ""
    arguments: Mapping[str, Any] = field(default_factory=dict)
    """The spec's `search.sampler` and `search.sampler_arguments`."""

    in_words: ClassVar[str] = "random search"
    prunes: ClassVar[bool] = True
    covers_space: ClassVar[bool] = False
    """Whether it enumerates all the points itself instead of asking Optuna."""
    takes_arguments: ClassVar[bool] = False
    keeps_state: ClassVar[bool] = False
    """Whether one Optuna sampler must serve a whole run. Otherwise each suggestion gets its own, with its own seed."""

    def trial_count(self, space: Space, planned: int) -> int:
        """Return the number of trials to run, if the space is large enough. `planned` is the length of `planned()`."""
        return self.trials or planned or _USUAL_TRIALS

    def planned(self, space: Space, key_of: Callable[[Point], str | None]) -> list[Point]:
        """Return the points to try first. `key_of` gives equal keys for equal configurations, or None if invalid."""
        return []

    def stage(self, space: Space, ended: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]] | None:
        """For a sampler that works in stages, return the settings of the trials in the first unfinished stage.

        `ended` holds the settings of the finished trials, best first.
        """
        return None

    def optuna_sampler(self, seed: int, total: int, code: Mapping[str, str]) -> BaseSampler:
        """Return the Optuna sampler that suggests the next trial. It is used only if `follows_scores` is true."""
        raise NotImplementedError

    @property
    def follows_scores(self) -> bool:
        """Whether Optuna suggests trials from the scores so far, rather than at random."""
        return False

    def adaptive_trials(self, ended: int) -> int:
        """Return how many of the `ended` trials were adaptively sampled, that is, chosen using earlier scores."""
        return 0


class _Tpe(Strategy):
    in_words, takes_arguments = "a tree-structured Parzen estimator", True

    def optuna_sampler(self, seed: int, total: int, code: Mapping[str, str]) -> BaseSampler:
        from optuna.samplers import TPESampler

        startup = max(4, min(_RANDOM_TRIALS, total // 3))
        grouped = self.arguments.get("multivariate", True)
        usual = {"multivariate": True, "group": grouped, "constant_liar": True, "n_startup_trials": startup}
        return self._built(TPESampler, usual | {"seed": seed})

    def _built(self, maker: Callable[..., BaseSampler], usual: Mapping[str, Any]) -> BaseSampler:
        try:
            return maker(**{**usual, **self.arguments})
        except Exception as error:
            raise Refused(
                f"search.sampler: {self.name} cannot be built from {dict(self.arguments)}: "
                f"{user_code.describe(error)}. Change search.sampler_arguments."
            ) from error

    @property
    def follows_scores(self) -> bool:
        return True

    def adaptive_trials(self, ended: int) -> int:
        return max(0, ended - self.arguments.get("n_startup_trials", _RANDOM_TRIALS)) if self.follows_scores else 0


class _Named(_Tpe):
    """Any Optuna sampler, as `package.module:Class` or `file.py:Class`."""

    keeps_state = True

    @property
    def in_words(self) -> str:  # type: ignore[override]
        return f"the Optuna sampler {self.name.rpartition(':')[2]}"

    def optuna_sampler(self, seed: int, total: int, code: Mapping[str, str]) -> BaseSampler:
        from optuna.samplers import BaseSampler

        maker = user_code.load(self.name, code)
        takes_seed = callable(maker) and "seed" in inspect.signature(maker).parameters
        if not isinstance(sampler := self._built(maker, {"seed": seed} if takes_seed else {}), BaseSampler):
            raise Refused(f"search.sampler: {self.name} is not an optuna.samplers.BaseSampler. Name such a class.")
        return sampler

    def adaptive_trials(self, ended: int) -> int:
        """An unknown sampler may have used the scores from its second trial on, so assume that it did."""
        return max(0, ended - 1)


class _Grid(Strategy):
    in_words, covers_space = "grid search", True

    def trial_count(self, space: Space, planned: int) -> int:
        return self.trials or LARGEST_GRID


class _Forward(Strategy):
    """Forward selection. It never prunes, because it needs each stage's best trial even if an earlier one is better."""

    in_words, prunes = "forward selection", False

    def trial_count(self, space: Space, planned: int) -> int:
        subsets = _Subsets.of(space)
        first, free = subsets.least - len(subsets.required), len(subsets.items) - len(subsets.required)
        later = sum(len(subsets.items) - size for size in range(subsets.least, subsets.most))
        return min(math.comb(free, first) + later, self.trials or LARGEST_GRID)

    def stage(self, space: Space, ended: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]] | None:
        """Try every subset of the smallest size, and then add each remaining item to the best subset so far."""
        subsets = _Subsets.of(space)
        chosen, setting = subsets.required, subsets.setting
        for size in range(subsets.least, subsets.most + 1):
            additions = combinations([item for item in subsets.items if item not in chosen], size - len(chosen))
            stage = [[item for item in subsets.items if item in chosen or item in new] for new in additions]
            tried = [params[setting] for params in ended if params[setting] in stage]
            if len(tried) < len(stage):
                return [{setting: subset} for subset in stage]
            chosen = tried[0]
        return []

    def adaptive_trials(self, ended: int) -> int:
        return ended


class _Subsets(NamedTuple):
    """The one dimension of a forward search."""

    setting: str
    items: list[Any]
    required: list[Any]
    least: int
    most: int

    @classmethod
    def of(cls, space: Space) -> _Subsets:
        searched = [
            (f"{section}.{key}", value)
            for section in ("data", "features")
            for key, value in space.sections[section].items()
            if isinstance(value, dict) and "subsets" in value
        ]
        if len(searched) != 1 or any(knob.dimension != searched[0][0] for knob in _point(space, {}).knobs):
            raise Refused(
                "search.sampler: forward adds bands or electrodes one at a time, so the only searched setting must "
                "be features.bands: {subsets: [...]} or data.channels: {subsets: [...]}. Give every other setting "
                "one value, or use tpe."
            )
        ((setting, node),) = searched
        items = [item for at, item in enumerate(node["subsets"]) if item not in node["subsets"][:at]]
        named = node.get("require") or []
        required = [item for item in items if item in (named if isinstance(named, list) else [named])]
        least, most = max(node.get("min", 1), len(required)), min(node.get("max", len(items)), len(items))
        return cls(setting, items, required, least, most)


class _Contrasts(_Tpe):
    """Try each candidate model once, then change one dimension at a time. TPE fills any remaining `search.trials`.

    It never prunes, because comparing two trials needs every fold of both.
    """

    in_words, prunes = "changing one setting at a time", False

    def planned(self, space: Space, key_of: Callable[[Point], str | None]) -> list[Point]:
        return contrast_points(space, key_of)

    @property
    def follows_scores(self) -> bool:
        return self.trials is not None


SAMPLERS: dict[str, type[Strategy]] = {
    "tpe": _Tpe,
    "grid": _Grid,
    "random": Strategy,
    "forward": _Forward,
    "contrasts": _Contrasts,
}


def strategy_class(name: str) -> type[Strategy] | None:
    return _Named if user_code.is_reference(name) else SAMPLERS.get(name)


def contrast_points(space: Space, key_of: Callable[[Point], str | None]) -> list[Point]:
    """Return each candidate's reference point, followed by the points that differ from it in one dimension.

    A dimension that several candidates share is varied only for the first candidate that it affects.
    """
    planned: dict[str, Point] = {}

    def add(point: Point) -> bool:
        key = key_of(point)
        if key is None or key in planned:
            return False
        planned[key] = point
        return True

    references = list(_references(space))
    for reference in references:
        add(reference)
    varied = set(CANDIDATE_KNOBS)
    for reference in references:
        for dimension in dict.fromkeys(knob.dimension for knob in reference.knobs):
            if dimension in varied:
                continue
            added = [add(point) for point in _variations(space, reference, dimension)]
            if any(added):
                varied.add(dimension)
    return list(planned.values())


def _references(space: Space) -> Iterator[Point]:
    """Yield one point for each candidate model, with every other dimension at its default (see `_usual`)."""
    first = _point(space, {})
    candidates = next((knob for knob in first.knobs if knob.name in CANDIDATE_KNOBS), None)
    if candidates is None:
        yield first
        return
    for option in candidates.options:
        yield _point(space, {candidates.name: option})


def _variations(space: Space, reference: Point, dimension: str) -> Iterator[Point]:
    knobs = [knob for knob in reference.knobs if knob.dimension == dimension]
    if knobs[0].kind != "switch":
        for value in _values(knobs[0]):
            yield _point(space, reference.choices | {knob.name: value for knob in knobs})
        return

    def only(name: str | None) -> Point:
        return space.point(
            lambda knob: (
                knob.name == name if knob.dimension == dimension else reference.choices.get(knob.name, _usual(knob))
            )
        )

    # With a `max`, the reference has no knobs for the later items, so take the knobs from `only(None)`. That point
    # answers no to every knob, which selects the last item, since a subset cannot be empty.
    yield from (only(knob.name) for knob in only(None).knobs if knob.dimension == dimension)
    yield only(None)
    for left_out in knobs:
        yield _point(space, reference.choices | {left_out.name: False})


def _point(space: Space, answers: Mapping[str, Choice]) -> Point:
    return space.point(lambda knob: answers.get(knob.name, _usual(knob)))


def _usual(knob: Knob) -> Choice:
    """Return a knob's default: all items of a subset, the first choice, the lowest integer, or a range's middle."""
    if knob.kind not in ("uniform", "log"):
        return knob.options[0]
    low, high = map(float, knob.options)
    middle = (low + high) / 2 if knob.kind == "uniform" else math.sqrt(low * high)
    return min(max(middle, low), high)


def _values(knob: Knob) -> Sequence[Choice]:
    """Return the values to try: every option, every integer of a short range, or the two ends of a long range."""
    if knob.kind == "int" and len(knob.every()) <= _MOST_WHOLE_NUMBERS:
        return knob.every()
    return knob.options
