"""Ask the user for facts that a file leaves out, and convert units."""

import re
from collections.abc import Sequence
from pathlib import Path

from datamodules.errors import DataError

_ASKS = {
    "variable": ("which variable holds the signal", ""),
    "sfreq": ("its sampling rate", "in Hz"),
    "channel_names": ("its channel names", "in the file's order"),
    "unit": ("its unit", "V, mV, uV or nV"),
    "orientation": ("which axis is time", "channels_by_samples or samples_by_channels"),
}
_PREFIXES = {"": "V", "m": "mV", "milli": "mV", "u": "uV", "micro": "uV", "n": "nV", "nano": "nV"}
_MICROVOLTS = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}


class MissingHint(DataError):
    """The file is valid, but it does not state everything that is needed to read it."""

    def __init__(self, path: Path | str, missing: Sequence[str], detail: str = "") -> None:
        self.path, self.missing, self.detail = path, tuple(missing), detail
        fixes = [_fix(name) for name in missing]
        facts = _listed([_ASKS[name][0] for name in missing], "or")
        sentences = [f"{path} does not state {facts}.", detail, f"Set {_listed(fixes, 'and')}."]
        super().__init__(" ".join(filter(None, sentences)))

    def __reduce__(self) -> tuple[type["MissingHint"], tuple[Path | str, tuple[str, ...], str]]:
        return MissingHint, (self.path, self.missing, self.detail)


def _fix(name: str) -> str:
    flag = "--" + name.replace("_", "-")
    values = _ASKS[name][1]
    return f"data.{name} ({flag}; {values})" if values else f"data.{name} ({flag})"


def require(path: Path | str, detail: str = "", **facts: object) -> None:
    """Raise `MissingHint` for all the facts that are None at once, so that one edit of the spec is enough."""
    if missing := [name for name in _ASKS if name in facts and facts[name] is None]:
        raise MissingHint(path, missing, detail)


def microvolts_per(unit: str | None) -> float | None:
    """Return the number of microvolts in the unit, or None if it is not a voltage."""
    return _MICROVOLTS.get(unit_named(unit) or "")


def unit_of(microvolts: float) -> str:
    return next(unit for unit, value in _MICROVOLTS.items() if value == microvolts)


def unit_named(unit: str | None) -> str | None:
    """Return the unit as `data.unit` spells it, or None if it is not a voltage."""
    # The micro sign, Greek mu, and the micro sign's byte in an undeclared code page.
    spelled = re.sub("[\u00b5\u03bc\udcb5]", "u", unit or "").strip().lower()
    found = re.fullmatch(r"([a-z]*?) ?(?:v|volts?)", spelled)
    return _PREFIXES.get(found[1]) if found else None


def _listed(items: Sequence[str], last: str) -> str:
    return f"{', '.join(items[:-1])} {last} {items[-1]}" if len(items) > 1 else items[0]
