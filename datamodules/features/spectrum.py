"""The shape of each band's spectrum, as Kim (2021) screens bands with."""

from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray
from pydantic import PositiveFloat

from datamodules.features.bands import BandFeature
from datamodules.readers.signal import Samples


class Spectrum(BandFeature):
    """Each channel's power spectrum within a band, divided by its sum."""

    layout = "vector"

    resolution_hz: PositiveFloat = 0.5

    def describe(self, windows: Samples, sfreq: float) -> NDArray[Any]:
        length = int(np.clip(round(sfreq / self.resolution_hz), 2, windows.shape[-1]))
        frequencies, density = scipy.signal.welch(windows, sfreq, nperseg=length)
        inside = density[..., self.select(frequencies)]
        return np.asarray(inside / (inside.sum(axis=-1, keepdims=True) + 1e-20)).reshape(len(windows), -1)
