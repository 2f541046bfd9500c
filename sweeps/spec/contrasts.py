"""The trials of `sampler: contrasts`: each candidate model once, then trials that change one dimension alone."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

from sweeps.spec.space import Choice, Knob, Point, Space

CANDIDATE_KNOBS = ("model", "model.kind")
_MOST_WHOLE_NUMBERS = 5


def contrast_points(space: Space, key_of: Callable[[Point], str | None]) -> list[Point]:
    """`key_of` is equal for equal configurations, and None for one that cannot be built.

    A dimension that the candidates share is varied only under the first one that it changes.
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
    """Each candidate, with every dimension at its usual value."""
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
    for alone in knobs:
        yield _point(space, reference.choices | {knob.name: knob is alone for knob in knobs})
    for left_out in knobs:
        yield _point(space, reference.choices | {left_out.name: False})


def _point(space: Space, answers: Mapping[str, Choice]) -> Point:
    return space.point(lambda knob: answers.get(knob.name, _usual(knob)))


def _usual(knob: Knob) -> Choice:
    """All of a subset, the first of a choice, the lowest whole number, and the middle of a range."""
    if knob.kind not in ("uniform", "log"):
        return knob.options[0]
    low, high = map(float, knob.options)
    middle = (low + high) / 2 if knob.kind == "uniform" else math.sqrt(low * high)
    return min(max(middle, low), high)


def _values(knob: Knob) -> Sequence[Choice]:
    """Every option, every number of a short range, or the two ends of a long one."""
    if knob.kind == "int" and len(knob.every()) <= _MOST_WHOLE_NUMBERS:
        return knob.every()
    return knob.options
