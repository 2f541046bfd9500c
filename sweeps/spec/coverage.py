"""Validate a search space without trying every combination."""

import random
from collections.abc import Callable, Mapping
from typing import TypeVar

from sweeps.errors import REFUSALS
from sweeps.spec.space import Choice, Point, Space

T = TypeVar("T")
_ATTEMPTS = 40


def cover(space: Space, realise: Callable[[Point], T]) -> list[T]:
    """Call `realise` on points until every option, and both ends of every range, is in a point that works.

    If a value fails in every combination tried, its error is raised. A value that fails only in some combinations is
    accepted, and the search skips those combinations.
    """
    generator = random.Random(0)
    working: list[T] = []
    proven: set[tuple[str, Choice]] = set()
    asked_at: dict[tuple[str, Choice], Mapping[str, Choice]] = {}

    def attempt(fixed: Mapping[str, Choice]) -> tuple[Point, Exception | None]:
        point = space.point(lambda knob: fixed[knob.name] if knob.name in fixed else knob.draw(generator))
        for knob in point.knobs:
            for option in knob.options:
                asked_at.setdefault((knob.name, option), point.choices)
        try:
            working.append(realise(point))
        except REFUSALS as error:
            return point, error
        proven.update(point.choices.items())
        return point, None

    point, error = attempt({})
    if error and not point.knobs:
        raise error
    while waiting := [value for value in asked_at if value not in proven]:
        name, option = value = waiting[0]
        errors = []
        for tried in range(_ATTEMPTS):
            kept = {key: answer for key, answer in asked_at[value].items() if not tried or generator.random() < 0.5}
            point, error = attempt(kept | {name: option})
            if value in proven:
                break
            if error and name in point.choices:
                errors.append(error)
        else:
            raise errors[0]
    return working
