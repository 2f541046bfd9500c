"""How strongly each pair of electrodes is coupled within each band."""

from collections.abc import Sequence
from itertools import combinations
from typing import Annotated, Any, Self

import numpy as np
import scipy
from numpy.typing import NDArray
from pydantic import BeforeValidator, PositiveFloat

from datamodules.errors import DataError
from datamodules.features.bands import BandFeature, parse_band
from datamodules.features.base import VectorFeature, subset_of
from datamodules.features.spectral import segment_spectra
from datamodules.readers.signal import Samples

MEASURES = ("coherence", "wpli")
_FEWEST_SEGMENTS = 3


class Connectivity(VectorFeature, BandFeature):
    """Coherence and the weighted phase lag index (Vinck et al. 2011) of each pair of channels, in each band.

    Each is estimated at every frequency over the segments of a window, and then averaged over the band.
    """

    in_words = "the spectral connectivity between channels"

    measures: Annotated[tuple[str, ...], BeforeValidator(subset_of(MEASURES, "measure"))] = MEASURES
    """`coherence` is the magnitude of coherency, and `wpli` is the weighted phase lag index."""
    segment_seconds: PositiveFloat = 1.0
    """The length of the half-overlapping segments over which the measures are estimated. A window must hold at least
    three segments."""

    def parts(self) -> tuple[Self, ...]:
        bands = super().parts()
        return tuple(band.model_copy(update={"measures": (one,)}) for one in self.measures for band in bands)

    def columns(self, channels: Sequence[str]) -> list[str]:
        bands, pairs = [parse_band(band).name for band in self.bands], list(combinations(channels, 2))
        return [f"{measure}_{band} {a}~{b}" for measure in self.measures for band in bands for a, b in pairs]

    def describe(self, windows: Samples, sfreq: float) -> NDArray[Any]:
        length = max(2, round(self.segment_seconds * sfreq))
        if windows.shape[1] < 2:
            raise DataError("features.kind: connectivity needs two channels or more, but the data has one.")
        if windows.shape[-1] < (_FEWEST_SEGMENTS + 1) * length // 2:
            raise DataError(
                f"features.segment_seconds: a window must be at least twice as long as a segment of "
                f"{self.segment_seconds:g} s. Shorten the segments, or raise data.window_seconds."
            )
        inside = self.select(scipy.fft.rfftfreq(length, 1 / sfreq).round(6))
        spectra = segment_spectra(windows, length, length)[..., inside]  # (windows, channels, segments, frequencies)
        (measure,) = self.measures
        return _coherence(spectra) if measure == "coherence" else _weighted_phase_lag_index(spectra)


def _coherence(spectra: NDArray[np.complex64]) -> NDArray[Any]:
    """The magnitude of coherency, not its square."""
    by_frequency = spectra.transpose(0, 3, 1, 2)
    unit = by_frequency / (np.linalg.norm(by_frequency, axis=-1, keepdims=True) + 1e-20)
    first, second = np.triu_indices(spectra.shape[1], 1)
    return np.asarray(np.abs((unit @ unit.conj().swapaxes(-1, -2))[..., first, second]).mean(axis=1))


def _weighted_phase_lag_index(spectra: NDArray[np.complex64]) -> NDArray[Any]:
    real, imaginary = np.ascontiguousarray(spectra.real), np.ascontiguousarray(spectra.imag)
    pairs = []
    for first in range(spectra.shape[1] - 1):  # A channel at a time, since all pairs at once can take gigabytes.
        lagged = imaginary[:, first, None] * real[:, first + 1 :] - real[:, first, None] * imaginary[:, first + 1 :]
        pairs.append((np.abs(lagged.sum(axis=2)) / (np.abs(lagged).sum(axis=2) + 1e-20)).mean(axis=-1))
    return np.concatenate(pairs, axis=1)
