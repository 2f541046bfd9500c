"""`search.enqueue`: find the points of the space that have the settings which the user lists."""

import json
import random
from collections.abc import Iterable, Mapping
from typing import Any

from eegsweep_settings import choices
from sweeps.errors import REFUSALS, Refused
from sweeps.ledger.ledger import Trial
from sweeps.search.planning import Configurations
from sweeps.spec.config import Config
from sweeps.spec.space import Choice, Knob, Point
from sweeps.spec.spec import flatten

_ATTEMPTS = 300
_MODELS_OWN = ("model.data.", "model.features.", "model.train.")


def enqueued_points(configurations: Configurations, tried: Iterable[Trial] = ()) -> list[Point]:
    """A point for each entry that no trial has met yet. The dimensions that an entry leaves out are drawn at random."""
    trials, points = list(tried), {}
    for entry in configurations.plan.spec.search.enqueue:
        wanted = {_shared_name(key): value for key, value in flatten(entry).items()}
        if not any(not _unmet(wanted, trial.params, trial.config) for trial in trials):
            point, config = _point_with(wanted, configurations)
            points[config.key] = point
    return list(points.values())


def _point_with(wanted: dict[str, Any], configurations: Configurations) -> tuple[Point, Config]:
    generator = random.Random(f"{configurations.plan.spec.seed}/{json.dumps(wanted, sort_keys=True)}")
    wishes = wanted | {f"model.{key}": value for key, value in wanted.items()}
    known: dict[str, Any] = {}
    problems: list[list[str]] = []
    for attempt in range(_ATTEMPTS):

        def choose(knob: Knob, attempt: int = attempt) -> Choice:
            # Several options of a choice may be of the wanted kind, so later attempts try the others.
            strays = attempt > 0 and knob.kind == "choice" and str(knob.options[0]).startswith("{")
            wish = None if strays and generator.random() < 0.5 else knob.wish(wishes)
            return knob.draw(generator) if wish is None else wish

        point = configurations.space.point(choose)
        try:
            config = configurations.configure(point)
            known |= config.flat() | point.params
            problems.append(_unmet(wanted, point.params, config))
            if not problems[-1]:
                return point, configurations.realise(point)
        except REFUSALS as error:
            refusal = str(error)
    if unknown := [key for key in wanted if key not in known]:
        raise Refused(f"search.enqueue: no trial has the setting {unknown[0]}. {choices(unknown[0], sorted(known))}")
    if not problems or not (unmet := min(problems, key=len)):
        raise Refused(f"search.enqueue: {wanted} cannot be built. {refusal}")
    raise Refused(
        f"search.enqueue: {unmet[0]}: {wanted[unmet[0]]} lies outside the space. Choose a value that its dimension "
        "allows, or widen the dimension in a new sweep."
    )


def _unmet(wanted: Mapping[str, Any], params: Mapping[str, Any], config: Config) -> list[str]:
    settings = config.flat()

    def is_met(key: str, value: Any) -> bool:
        found = [source[key] for source in (params, settings) if key in source]
        if key.endswith("bands") and isinstance(value, list):
            return any(isinstance(one, list) and sorted(map(str, one)) == sorted(map(str, value)) for one in found)
        return value in found or [value] in found

    return [key for key, value in wanted.items() if not is_met(key, value)]


def _shared_name(key: str) -> str:
    """`model: linear` names a kind, and a model's own `train` stands for the shared section."""
    key = key.removeprefix("model.") if key.startswith(_MODELS_OWN) else key
    return f"{key}.kind" if key in ("model", "features") else key
