"""The keys of a spec's `data` section that may differ between trials."""

from collections.abc import Iterator, Mapping
from typing import Any

DIMENSIONS = ("choice", "int", "uniform", "log", "subsets", "each")
WINDOW_KEYS = ("window_seconds", "overlap")
CLEANING_KEYS = ("steps", "interpolate", "channels", "reference", "notch_hz", "passband_hz", "reject_uv")
SEARCHABLE_KEYS = (*WINDOW_KEYS, *CLEANING_KEYS)


def of_the_trial(data: Mapping[str, Any]) -> dict[str, Any]:
    """The window, and the cleaning that is searched. Fixed cleaning is the sweep's, and is in no trial's key."""
    window = {key: data[key] for key in WINDOW_KEYS if key in data}
    return window | {key: data[key] for key in CLEANING_KEYS if _holds_a_dimension(data.get(key))}


def of_the_sweep(data: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that have one value."""
    return {key: value for key, value in data.items() if key not in SEARCHABLE_KEYS or not _holds_a_dimension(value)}


def named_channels(sections: Any) -> Iterator[str]:
    """Every name in a trial's own `data.channels`, at the top of the sections or in an option of `model`."""
    if isinstance(sections, dict):
        if isinstance(sections.get("data"), dict):
            yield from _names(sections["data"].get("channels"))
        for key in ("model", "choice"):
            yield from named_channels(sections.get(key))
        yield from (name for option in _options(sections.get("data")) for name in named_channels({"data": option}))
    elif isinstance(sections, list):
        for option in sections:
            yield from named_channels(option)


def _options(value: Any) -> list[Any]:
    return value["choice"] if isinstance(value, dict) and isinstance(value.get("choice"), list) else []


def _names(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        yield from _names([value.get("choice"), value.get("subsets")])
    elif isinstance(value, list):
        for item in value:
            yield from _names(item)
    elif value not in (None, "common"):
        yield str(value)


def _holds_a_dimension(value: Any) -> bool:
    """It may lie deep inside, as an argument of one of the steps does."""
    if isinstance(value, dict):
        return any(key in DIMENSIONS or _holds_a_dimension(inner) for key, inner in value.items())
    return isinstance(value, list) and any(map(_holds_a_dimension, value))
