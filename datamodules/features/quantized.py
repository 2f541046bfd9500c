"""One channel's epoch in coarse levels, after Ahn, Lee and Lee."""

from typing import Any, Literal

import numpy as np
import scipy
from numpy.typing import NDArray
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from datamodules.errors import DataError
from datamodules.features.base import Feature
from datamodules.readers.signal import Samples


class Quantized(Feature):
    """A detrended, subsampled epoch in levels. Row 0 is the chosen quantizer; row 1, bilevel, is for a warm start."""

    layout = "epoch"
    in_words = "a detrended, subsampled and quantized epoch of one channel"

    quantizer: Literal["bilevel", "multilevel", "hybrid"] = "hybrid"
    uv_per_count: PositiveFloat = 1.0
    keep_every: PositiveInt = 4
    step_counts: PositiveFloat = 10.0
    multilevel_offset: float = 5.0
    hybrid_offsets: tuple[float, float] = (3.0, 10.0)
    """Added below zero, and from zero up."""
    flat_uv: NonNegativeFloat = 1.0
    saturated_uv: PositiveFloat = 4095.0
    """The peak-to-peak amplitude of a full 12-bit range at 1 µV a count."""

    def amplitude_limits_uv(self) -> tuple[float, float]:
        return self.flat_uv, self.saturated_uv

    def describe(self, windows: Samples, sfreq: float) -> NDArray[Any]:
        if windows.shape[1] != 1:
            raise DataError(
                f"features.kind: quantized takes one channel, but the data has {windows.shape[1]}. Choose the channel "
                "whose quality was graded, as in data.channels: [Fp1]."
            )
        counts = scipy.signal.detrend(windows[:, 0].astype(np.float64))[:, :: self.keep_every] / self.uv_per_count
        upper, levels = counts >= 0, np.trunc(counts / self.step_counts)
        quantized = {
            "bilevel": upper,
            "multilevel": levels + self.multilevel_offset,
            "hybrid": levels + np.where(upper, self.hybrid_offsets[1], self.hybrid_offsets[0]),
        }
        return np.stack([quantized[self.quantizer], upper], axis=1)
