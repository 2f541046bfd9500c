"""Frequency bands, by name or by their edges, and the base of the features that are computed band by band."""

import re
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator

from datamodules.errors import DataError
from datamodules.features.base import Feature
from datamodules.filters import band_pass
from datamodules.readers.signal import Samples

FIVE_BANDS = {
    "delta": (0.5, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 12.0),
    "beta": (12.0, 30.0),
    "gamma": (30.0, 60.0),
}
NAMED_BANDS = {**FIVE_BANDS, "whole": (0.5, 60.0)}
_EDGES = re.compile(r"(?:(?P<name>[^:]+):)?\s*(?P<low>\d+(?:\.\d+)?)\s*-\s*(?P<high>\d+(?:\.\d+)?)")


class Band(NamedTuple):
    low_hz: float
    high_hz: float
    name: str


def parse_band(value: Any) -> Band:
    """Read `alpha`, `8-13`, `mu:8-13`, `[8, 13]`, `{mu: [8, 13]}` or `{name: mu, low_hz: 8, high_hz: 13}`."""
    match value:
        case str() if value.lower() in NAMED_BANDS:
            return Band(*NAMED_BANDS[value.lower()], value.lower())
        case str() if found := _EDGES.fullmatch(value.strip()):
            name, low, high = found["name"], float(found["low"]), float(found["high"])
        case [int() | float() as low, int() | float() as high]:
            name = None
        case {"low_hz": int() | float() as low, "high_hz": int() | float() as high}:
            name = value.get("name")
        case dict() if len(value) == 1 and isinstance(edges := next(iter(value.values())), list | tuple):
            return parse_band(edges)._replace(name=str(next(iter(value))))
        case _:
            raise ValueError(
                f"{value!r} is not a band. Use {', '.join(NAMED_BANDS)}, or give its edges in Hz, as in {{mu: [8, 13]}}"
            )
    if not 0 <= low < high:
        raise ValueError(f"a band from {low:g} to {high:g} Hz is empty. Give the lower edge first")
    return Band(float(low), float(high), str(name or f"{low:g}-{high:g}"))


def _spell(band: Band) -> str:
    edges = f"{band.low_hz:g}-{band.high_hz:g}"
    if band.name == edges or NAMED_BANDS.get(band.name) == band[:2]:
        return band.name
    return f"{band.name}:{edges}"


def _normalise(value: Any) -> tuple[str, ...]:
    """Normalise the spelling and order of bands, so that equal sets of bands compare equal."""
    if isinstance(value, dict) and "low_hz" not in value:
        value = [{name: edges} for name, edges in value.items()]
    elif not isinstance(value, list | tuple) or (value and all(isinstance(v, int | float) for v in value)):
        value = [value]
    if not value:
        raise ValueError("no band is given. Name at least one")
    return tuple(_spell(band) for band in sorted({parse_band(item) for item in value}))


class BandFeature(Feature):
    """A feature computed per band. Each band is cached as a part, so five cached bands serve all 31 combinations."""

    bands: Annotated[tuple[str, ...], BeforeValidator(_normalise)] = tuple(FIVE_BANDS)
    """The frequency bands. The named bands are `delta` (0.5-4 Hz), `theta` (4-8), `alpha` (8-12), `beta` (12-30),
    `gamma` (30-60) and `whole` (0.5-60). Write your own as `30-45`, `[30, 45]` or `{mu: [8, 13]}`."""

    def parts(self) -> tuple[Self, ...]:
        return tuple(self.model_copy(update={"bands": (band,)}) for band in self.bands)

    def highest_hz(self) -> dict[str, float]:
        bands = map(parse_band, self.bands)
        return {f"features.bands: {b.name} ({b.low_hz:g}-{b.high_hz:g} Hz)": b.high_hz for b in bands}

    @property
    def band(self) -> Band:
        """The single band of a part."""
        (only,) = self.bands
        return parse_band(only)

    def select(self, frequencies: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Return a mask of the frequencies that lie in this part's band."""
        inside = (frequencies >= self.band.low_hz) & (frequencies < self.band.high_hz)
        if not inside.any():
            raise DataError(
                f"features.bands: {self.band.name} is narrower than the spectrum's resolution of {frequencies[1]:g} "
                "Hz. Widen it, or use longer windows."
            )
        return inside


class FilteredBandFeature(BandFeature):
    """A feature of each band's filtered signal."""

    def filter(self, segment: Samples, sfreq: float) -> Samples:
        return band_pass(segment, sfreq, self.band.low_hz, self.band.high_hz)
