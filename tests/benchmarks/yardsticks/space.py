"""The dimensions of a spec, as far as the workloads use them: `choice` and `log`."""

from itertools import product


def settings(spec):
    """The settings of `features`, `model` and `train` in one dict, with their dimensions as written."""
    return spec["features"] | spec["train"] | spec["model"]


def choices(spec):
    return {key: value["choice"] for key, value in settings(spec).items() if isinstance(value, dict)}


def grid(spec):
    options = choices(spec)
    return [settings(spec) | dict(zip(options, point, strict=True)) for point in product(*options.values())]
