"""The keys of a spec's `data` section that may differ between trials."""

from collections.abc import Mapping
from typing import Any

WINDOW_KEYS = ("window_seconds", "overlap")
CLEANING_KEYS = ("reference", "notch_hz", "passband_hz", "reject_uv")
SEARCHABLE_KEYS = (*WINDOW_KEYS, *CLEANING_KEYS)


def of_the_trial(data: Mapping[str, Any]) -> dict[str, Any]:
    """The window, and the cleaning that is searched. Fixed cleaning is the sweep's, and is in no trial's key."""
    window = {key: data[key] for key in WINDOW_KEYS if key in data}
    return window | {key: data[key] for key in CLEANING_KEYS if isinstance(data.get(key), dict)}
