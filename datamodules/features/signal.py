"""The signal itself, whole or in bands: (planes, channels, samples)."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from datamodules.features.bands import FilteredBandFeature, parse_band
from datamodules.features.base import Feature
from eegsweep_settings import later_setting


class Raw(Feature):
    """The signal itself in µV, as one plane."""

    layout = "signal"
    in_words = "the signal itself"
    by_channel = True


class Bands(FilteredBandFeature):
    """The signal filtered into frequency bands, with one plane for each band."""

    layout = "signal"
    in_words = "the band-pass filtered signal"
    by_channel = True

    precision: Literal["float32", "float16"] = later_setting("float32")
    """The precision of the cached signal. `float16` halves the size of the cache, and keeps three digits of each sample
    up to 65,504 µV."""

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.precision)

    @model_validator(mode="after")
    def _without_offset(self) -> Self:
        if self.precision == "float16" and any(parse_band(band).low_hz == 0 for band in self.bands):
            raise ValueError(
                "features.precision: a band that starts at 0 Hz keeps each electrode's DC offset, and float16 is too "
                "coarse to hold the signal on top of it. Raise the band's lower edge, or use float32"
            )
        return self
