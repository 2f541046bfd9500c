"""The search space that a spec's dimensions define.

Every sampler uses the same traversal of the spec, which calls a `Chooser` for each value to be sampled.
"""

import json
import math
import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from sweeps.errors import Refused
from sweeps.spec.searchable import DIMENSIONS
from sweeps.spec.spec import flatten

_SUBSET_KEYS = {"subsets", "require", "min", "max"}
Choice = bool | int | float | str


@dataclass(frozen=True)
class Knob:
    """One value for the sampler to choose: an option, a number, or whether a subset includes an item."""

    name: str
    """Unique in the space. The name of a setting inside a choice's option includes that option's index."""
    dimension: str
    """The name that the knobs of one dimension share: the switches of a subset, or the blocks of an `each`."""
    kind: str
    options: tuple[Choice, ...]
    """The answers that may be given; for a range, its two ends."""
    wish: Callable[[Mapping[str, Any]], Choice | None] = field(compare=False)
    """Given flattened settings, returns the answer closest to them, or None if no answer matches."""

    def every(self) -> Sequence[Choice]:
        if self.kind in ("uniform", "log"):
            raise Refused(
                f"{self.name}: a grid cannot cover a {self.kind} range. Use a choice, or search.sampler: tpe."
            )
        return range(int(self.options[0]), int(self.options[1]) + 1) if self.kind == "int" else self.options

    def draw(self, generator: random.Random) -> Choice:
        if self.kind not in ("uniform", "log"):
            return generator.choice(self.every())
        low, high = map(float, self.options)
        return generator.uniform(low, high) if self.kind == "uniform" else low * (high / low) ** generator.random()


Chooser = Callable[[Knob], Choice]


@dataclass(frozen=True)
class Point:
    sections: dict[str, Any]
    params: dict[str, Any]
    """The value chosen for each dimension, keyed by the setting's dotted name."""
    choices: dict[str, Choice]
    knobs: list[Knob]


def dimension_of(value: Any) -> str | None:
    return next((kind for kind in DIMENSIONS if kind in value), None) if isinstance(value, dict) else None


@dataclass(frozen=True)
class Space:
    sections: dict[str, Any]
    default_depth: Callable[[str], int | None]
    """Returns the default depth of a kind of model, for an `each` whose section does not set `depth`."""

    def point(self, choose: Chooser) -> Point:
        walk = _Walk(self, choose)
        sections = walk.value(self.sections, "", "", {})
        choices = {knob.name: answer for knob, answer in walk.answers}
        return Point(sections, _in_force(walk.params, sections), choices, [knob for knob, _ in walk.answers])

    def points(self) -> Iterator[Point]:
        """Yield every point of the space, with the last knob varying fastest."""
        places: list[int] = []
        while True:
            given = iter(places)
            point = self.point(lambda knob, given=given: knob.every()[next(given, 0)])  # type: ignore[misc]
            yield point
            places = [knob.every().index(point.choices[knob.name]) for knob in point.knobs]
            while places and places[-1] + 1 == len(point.knobs[len(places) - 1].every()):
                places.pop()
            if not places:
                return
            places[-1] += 1


class _Walk:
    def __init__(self, space: Space, choose: Chooser) -> None:
        self.space, self.choose = space, choose
        self.answers: list[tuple[Knob, Choice]] = []
        self.params: dict[str, Any] = {}

    def ask(self, knob: Knob) -> Any:
        answer = self.choose(knob)
        self.answers.append((knob, answer))
        return answer

    def value(self, node: Any, path: str, name: str, siblings: dict[str, Any]) -> Any:
        if isinstance(node, list):
            return [self.value(item, f"{path}.{at}", f"{name}.{at}", siblings) for at, item in enumerate(node)]
        if not isinstance(node, dict):
            return node
        if (kind := dimension_of(node)) is None:
            done: dict[str, Any] = {}
            for key in sorted(node, key=lambda key: key not in ("kind", "depth")):
                done[key] = self.value(node[key], f"{path}.{key}".lstrip("."), f"{name}.{key}".lstrip("."), done)
            return done
        allowed = _SUBSET_KEYS if kind == "subsets" else {kind}
        if extra := set(node) - allowed:
            raise Refused(
                f"{path}: {', '.join(sorted(extra))} cannot be used together with {kind}. Move it or remove it."
            )
        if not isinstance(node[kind], list) or not node[kind]:
            raise Refused(f"{path}: {kind} takes a list that is not empty, as in {{{kind}: [a, b]}}.")
        if kind == "choice":
            chosen = self.option(node[kind], path, name, name, siblings, lambda settings: settings.get(path))
        elif kind == "subsets":
            chosen = self.subset(node, path, name)
        elif kind == "each":
            chosen = self.each(node[kind], path, name, siblings)
        else:
            chosen = self.number(kind, node[kind], path, name)
        self.params |= flatten(chosen, f"{path}.") if isinstance(chosen, dict) and chosen else {path: chosen}
        return chosen

    def option(
        self,
        options: list[Any],
        path: str,
        name: str,
        dimension: str,
        siblings: dict[str, Any],
        wanted: Callable[[Any], Any],
    ) -> Any:
        labels = [_label(option) for option in options]

        def wish(settings: Mapping[str, Any]) -> Choice | None:
            for label, option in zip(labels, options, strict=True):
                if isinstance(option, dict):
                    if option.get("kind") == settings.get(f"{_own(path + '.')}kind", ...):
                        return label
                elif _alike(option, wanted(settings), any_order=path.endswith(("bands", "channels"))):
                    return label
            return None

        at = labels.index(self.ask(Knob(name, dimension, "choice", tuple(dict.fromkeys(labels)), wish)))
        return self.value(options[at], path, f"{name}[{at}]", siblings)

    def each(self, options: list[Any], path: str, name: str, siblings: dict[str, Any]) -> list[Any]:
        depth = siblings.get("depth") or self.space.default_depth(str(siblings.get("kind")))
        if not isinstance(depth, int) or not 0 < depth <= 1000:
            raise Refused(f"{path}: `each` makes one choice per block, so the same section needs a depth of 1 or more.")

        def wanted(block: int, settings: Mapping[str, Any]) -> Any:
            value = settings.get(path)
            if value and isinstance(value, list):
                return value[min(block, len(value) - 1)]
            return value

        return [
            self.option(options, f"{path}.{block}", f"{name}.{block}", name, siblings, partial(wanted, block))
            for block in range(depth)
        ]

    def number(self, kind: str, ends: list[Any], path: str, name: str) -> Any:
        numeric = all(type(end) in ((int,) if kind == "int" else (int, float)) and math.isfinite(end) for end in ends)
        if len(ends) != 2 or not numeric or ends[0] > ends[1] or (kind == "log" and ends[0] <= 0):
            what = {"int": "whole numbers", "uniform": "numbers", "log": "numbers above zero"}[kind]
            raise Refused(f"{path}: {kind} takes two {what}, the lower first, but was given {ends}.")

        def wish(settings: Mapping[str, Any]) -> Choice | None:
            wanted = settings.get(_own(path))
            allowed = int if kind == "int" else int | float
            if not isinstance(wanted, allowed):
                return None
            nearest: Choice = min(max(wanted, ends[0]), ends[1])
            return nearest

        return self.ask(Knob(name, name, kind, tuple(ends), wish))

    def subset(self, node: dict[str, Any], path: str, name: str) -> list[Any]:
        items = list({_label(item): item for item in node["subsets"]}.values())
        required = node.get("require") or []
        required = required if isinstance(required, list) else [required]
        if stray := [item for item in required if item not in items]:
            raise Refused(f"{path}: require names {stray[0]}, which is not among the subsets' items. Add it there.")
        least, most = node.get("min", 1), node.get("max", len(items))
        free = [item for item in items if item not in required]
        taken = [item for item in items if item in required]
        if not (type(least) is type(most) is int and 1 <= least <= min(most, len(items)) and len(taken) <= most):
            raise Refused(
                f"{path}: no subset of {len(items)} items has between {least} and {most} items. Change min or max."
            )
        for at, item in enumerate(free):

            def wish(settings: Mapping[str, Any], item: Any = item) -> Choice | None:
                return item in settings[_own(path)] if isinstance(settings.get(_own(path)), list) else None

            # Do not ask about an item that min or max already decides, so that any answers give a valid subset.
            needed = len(taken) + len(free) - at <= least
            switch = Knob(f"{name}.{_label(item)}", name, "switch", (True, False), wish)
            if needed or (len(taken) < most and self.ask(switch)):
                taken.append(item)
        return [item for item in items if item in taken]


def _in_force(params: Mapping[str, Any], sections: Mapping[str, Any]) -> dict[str, Any]:
    """Drop the shared dimensions that the model's own settings override, because the trial never used them."""
    model = sections.get("model")
    own = flatten(model, "model.") if isinstance(model, dict) else {}
    replaced = {_own(path) for path in own if _own(path) != path}
    has_own_features = isinstance(model, dict) and bool(model.get("features"))
    return {
        _own(path): value
        for path, value in params.items()
        if path not in replaced and not (has_own_features and path.partition(".")[0] == "features")
    }


def _own(path: str) -> str:
    """Map a path in a model's own `features`, `train` or `data` to the top-level setting that it overrides."""
    return path.removeprefix("model.") if path.startswith(("model.features.", "model.train.", "model.data.")) else path


def _label(option: Any) -> str:
    return option if isinstance(option, str) else json.dumps(option, sort_keys=True)


def _alike(option: Any, wanted: Any, *, any_order: bool) -> bool:
    if any_order and isinstance(option, list) and isinstance(wanted, list):
        return sorted(map(_label, option)) == sorted(map(_label, wanted))
    return bool(option == wanted or [option] == wanted)
