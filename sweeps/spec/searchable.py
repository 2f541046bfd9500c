"""The keys of a spec's `data` section that may differ between trials."""

from collections.abc import Iterator, Mapping
from typing import Any

DIMENSIONS = ("choice", "int", "uniform", "log", "subsets", "each")
WINDOW_KEYS = ("window_seconds", "overlap")
CLEANING_KEYS = ("steps", "interpolate", "channels", "reference", "notch_hz", "passband_hz", "reject_uv")
SEARCHABLE_KEYS = (*WINDOW_KEYS, *CLEANING_KEYS)


def of_the_trial(data: Mapping[str, Any]) -> dict[str, Any]:
    """Return the window settings and the searched preprocessing settings.

    Fixed preprocessing belongs to the whole sweep, so it is not part of any trial's key.
    """
    window = {key: data[key] for key in WINDOW_KEYS if key in data}
    return window | {key: data[key] for key in CLEANING_KEYS if _holds_a_dimension(data.get(key))}


def of_the_sweep(data: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that are not searched."""
    return {key: value for key, value in data.items() if key not in SEARCHABLE_KEYS or not _holds_a_dimension(value)}


def named_channels(sections: Any) -> Iterator[str]:
    """Yield every name in a trial's own `data.channels`, at the top level or inside an option of `model`."""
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
    """Whether the value contains a dimension at any depth, for example in an argument of a preprocessing step."""
    if isinstance(value, dict):
        return any(key in DIMENSIONS or _holds_a_dimension(inner) for key, inner in value.items())
    return isinstance(value, list) and any(map(_holds_a_dimension, value))
