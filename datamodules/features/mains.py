"""Hum from the wall. It holds nothing of the brain, so whatever it predicts is a confound."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat
from scipy.signal import periodogram

from datamodules.features.base import Feature
from datamodules.readers.signal import Samples


class Mains(Feature):
    """The logarithm of each channel's power within 1 Hz of the mains frequency."""

    layout = "vector"

    hz: PositiveFloat = 50.0
    relative: bool = False
    """Divide by the power 2 to 5 Hz away, which leaves only the height of the line."""

    def highest_hz(self) -> dict[str, float]:
        return {f"features.hz: {self.hz:g} Hz": self.hz + 1}

    def describe(self, windows: Samples, sfreq: float) -> NDArray[Any]:
        frequencies, density = periodogram(windows, sfreq, window="hann", nfft=max(windows.shape[-1], round(sfreq)))
        distance = np.abs(frequencies - self.hz)
        power = np.log(density[..., distance <= 1].mean(axis=-1) + 1e-12)
        if self.relative:
            power -= np.log(density[..., (distance >= 2) & (distance <= 5)].mean(axis=-1) + 1e-12)
        return np.asarray(power)
