"""The shape of each band's spectrum, as Kim (2021) screens bands with."""

from typing import Any, Self

import numpy as np
import scipy
from numpy.typing import NDArray
from pydantic import PositiveFloat

from datamodules.features.bands import BandFeature
from datamodules.features.base import VectorFeature
from datamodules.readers.signal import Samples
from eegsweep_settings import later_setting


class Spectrum(VectorFeature, BandFeature):
    """Each channel's Welch power spectrum within each band, divided by its sum."""

    in_words = "each channel's power spectrum (Welch's method)"
    by_channel = True

    resolution_hz: PositiveFloat = 0.5
    """The spacing of the frequencies. The default is our choice."""
    logarithm: bool = later_setting(False)
    """Give the logarithm of the power density, without dividing by the sum. This keeps the band's power as well as its
    shape."""
    ignore_gain: bool = later_setting(False)
    """With `logarithm`, subtract from the logarithms their mean over each band and all channels, which removes the
    amplifier's gain."""

    @property
    def derives(self) -> bool:
        return self.logarithm and self.ignore_gain

    def parts(self) -> tuple[Self, ...]:
        return tuple(part.model_copy(update={"ignore_gain": False}) for part in super().parts())

    def derive(self, described: NDArray[Any], sfreq: float) -> NDArray[Any]:
        return described - described.mean(axis=1, keepdims=True) if self.derives else described

    def describe(self, windows: Samples, sfreq: float) -> NDArray[Any]:
        length = int(np.clip(round(sfreq / self.resolution_hz), 2, windows.shape[-1]))
        frequencies, density = scipy.signal.welch(windows, sfreq, nperseg=length)
        inside = density[..., self.select(frequencies)]
        if self.logarithm:
            return np.asarray(np.log(inside + 1e-12)).reshape(len(windows), -1)
        shares = inside / (inside.sum(axis=-1, keepdims=True) + 1e-20)
        return np.asarray(shares).reshape(len(windows), -1)
