"""The signal itself, whole or in bands: (planes, channels, samples)."""

from datamodules.features.bands import FilteredBandFeature
from datamodules.features.base import Feature


class Raw(Feature):
    """The signal as it is, in one plane."""

    layout = "signal"
    in_words = "the signal itself"


class Bands(FilteredBandFeature):
    """The signal filtered into bands, one plane for each."""

    layout = "signal"
    in_words = "the band-pass filtered signal"
