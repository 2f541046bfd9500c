"""Mains interference. It carries no brain activity, so anything that it predicts points to a confound."""

from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray
from pydantic import PositiveFloat

from datamodules.features.base import Feature
from datamodules.readers.signal import Samples


class Mains(Feature):
    """The logarithm of each channel's power within 1 Hz of the mains frequency.

    It is meant as a control. It contains no brain activity, so whatever it predicts is a confound.
    """

    layout = "vector"
    in_words = "each channel's log power at the mains frequency"

    hz: PositiveFloat = 50.0
    """The mains frequency."""

    def highest_hz(self) -> dict[str, float]:
        return {f"features.hz: {self.hz:g} Hz": self.hz + 1}

    def describe(self, windows: Samples, sfreq: float) -> NDArray[Any]:
        frequencies, density = scipy.signal.periodogram(
            windows, sfreq, window="hann", nfft=max(windows.shape[-1], round(sfreq))
        )
        return np.asarray(np.log(density[..., np.abs(frequencies - self.hz) <= 1].mean(axis=-1) + 1e-12))


def line_height(segment: Samples, sfreq: float, hz: float) -> float:
    """Return the power at `hz` relative to the stronger side 2 to 5 Hz away, as the median over channels."""
    frequencies, density = scipy.signal.welch(
        segment, sfreq, nperseg=min(segment.shape[-1], round(sfreq)), nfft=round(sfreq)
    )
    away = frequencies - hz
    sides = [density[:, (side >= 2) & (side <= 5)].mean(axis=1) for side in (away, -away)]
    return float(np.median(density[:, np.abs(away).argmin()] / (np.maximum(*sides) + 1e-12)))
