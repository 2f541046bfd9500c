"""One channel's epoch, quantised to a few levels, after Ahn, Lee and Lee."""

from typing import Any, Literal

import numpy as np
import scipy
from numpy.typing import NDArray
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from datamodules.errors import DataError
from datamodules.features.base import Feature
from datamodules.readers.signal import Samples


class Quantized(Feature):
    """One channel's epoch, detrended, subsampled and quantized (Ahn, Lee and Lee).

    Row 0 holds the output of the chosen quantizer. Row 1 holds that of the bilevel quantizer, for a warm start.
    """

    layout = "epoch"
    in_words = "a detrended, subsampled and quantized epoch of one channel"

    quantizer: Literal["bilevel", "multilevel", "hybrid"] = "hybrid"
    """With x in counts, `bilevel` gives 1 where x ≥ 0 and otherwise 0. `multilevel` gives trunc(x / step) + offset.
    `hybrid` does the same, with one offset below zero and another from zero up."""
    uv_per_count: PositiveFloat = 1.0
    """The size of one count in µV. The default is our choice."""
    keep_every: PositiveInt = 4
    """Keep one sample in this many. The others are skipped without a filter, as in the publication."""
    step_counts: PositiveFloat = 10.0
    """The step of the `multilevel` and `hybrid` quantizers, in counts."""
    multilevel_offset: float = 5.0
    """The offset of the `multilevel` quantizer."""
    hybrid_offsets: tuple[float, float] = (3.0, 10.0)
    """The offsets of the `hybrid` quantizer: the first below zero, and the second from zero up."""
    flat_uv: NonNegativeFloat = 1.0
    """An epoch with a lower peak-to-peak amplitude counts as flat. It is not trained on or scored, and `predict`
    rejects it. The default is our choice."""
    saturated_uv: PositiveFloat = 4095.0
    """An epoch with a higher peak-to-peak amplitude counts as saturated, and is treated like a flat one. The default is
    our choice: a full 12-bit range at 1 µV for each count."""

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
