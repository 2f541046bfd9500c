"""A spectrum for each second, with channels laid out as on the scalp, after Yoo (2018)."""

from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray
from pydantic import PositiveInt

from datamodules.errors import DataError
from datamodules.features.base import Feature
from datamodules.readers.signal import Samples

# The five chains of the longitudinal bipolar montage are the columns, left to right; the front is at the top.
_ROWS = (
    ("Fp1-F7", "Fp1-F3", None, "Fp2-F4", "Fp2-F8"),
    ("F7-T7", "F3-C3", "Fz-Cz", "F4-C4", "F8-T8"),
    ("T7-P7", "C3-P3", "Cz-Pz", "C4-P4", "T8-P8"),
    ("P7-O1", "P3-O1", None, "P4-O2", "P8-O2"),
)
_CELLS = [name for row in _ROWS for name in row]


class Grid(Feature):
    """The spectrum of each second, with the channels laid out on a 4x5 grid of the scalp (Yoo 2018).

    The values are log(1 + amplitude), which is our choice, at 1 Hz and above. The shape is (seconds, 4, 5, bins).
    """

    layout = "grid"
    in_words = "log spectra of each second, on a grid of 18 bipolar channels"
    needs_channels = tuple(name for name in _CELLS if name)

    high_hz: PositiveInt = 30
    """The highest frequency that is kept."""

    def highest_hz(self) -> dict[str, float]:
        return {f"features.high_hz: {self.high_hz} Hz": self.high_hz}

    def describe(self, windows: Samples, sfreq: float) -> NDArray[Any]:
        length = round(sfreq)
        seconds = windows.shape[-1] // length
        if not seconds:
            raise DataError("data.window_seconds: the grid takes a spectrum for each second. Use 1 s or more.")
        frames = windows[..., : seconds * length].reshape(*windows.shape[:2], seconds, length)
        amplitude_uv = np.abs(scipy.fft.rfft(frames)[..., 1 : self.high_hz + 1]) * (2 / length)
        grid = np.zeros((len(windows), seconds, len(_CELLS), self.high_hz), np.float32)
        grid[:, :, [name is not None for name in _CELLS]] = np.log1p(amplitude_uv).swapaxes(1, 2)
        return grid.reshape(len(windows), seconds, 4, 5, self.high_hz)
