"""The power of each band on each channel."""

from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from datamodules.features.bands import BandFeature
from datamodules.features.base import VectorFeature
from datamodules.readers.signal import Samples


class BandPower(VectorFeature, BandFeature):
    """The logarithm of each band's power on each channel."""

    in_words = "each channel's log power (Hann periodogram)"
    by_channel = True

    relative: bool = False
    """Divide each band's power by the channel's power at all frequencies."""

    def describe(self, windows: Samples, sfreq: float) -> NDArray[Any]:
        frequencies, density = scipy.signal.periodogram(windows, sfreq, window="hann")
        power = density[..., self.select(frequencies)].sum(axis=-1) * frequencies[1]  # µV²
        if self.relative:
            power = power / (density.sum(axis=-1) * frequencies[1] + 1e-12)
        return np.asarray(np.log(power + 1e-12))
