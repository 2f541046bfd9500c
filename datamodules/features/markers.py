"""The standard markers of quantitative EEG, for each electrode and over the scalp."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
import scipy
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from datamodules.errors import DataError
from datamodules.features import spectral
from datamodules.features.bands import FIVE_BANDS
from datamodules.features.base import VectorFeature, subset_of
from datamodules.features.spectral import Values
from datamodules.readers.signal import Samples

SCALP = "scalp"
"""Replaces the electrode in a column's name for the mean over all electrodes."""
GROUPS = {
    "aperiodic": ("aperiodic_exponent", "aperiodic_offset"),
    "alpha_peak": ("alpha_peak_hz", "alpha_peak_height"),
    "relative_power": tuple(f"relative_{band}" for band in FIVE_BANDS),
    "ratios": ("theta_alpha_ratio", "theta_beta_ratio"),
    "entropy": ("spectral_entropy",),
    "hjorth": ("hjorth_activity", "hjorth_mobility_hz", "hjorth_complexity"),
    "variability": tuple(f"{band}_variability" for band in FIVE_BANDS),
}
_ALPHA_PEAK_HZ = (6.0, 14.0)  # Wider than the band, since the peak slows in dementia and is slow in children.
_SPECTRUM_SECONDS, _VARIABILITY_SECONDS = 2.0, 1.0
_FLOOR = 1e-12


class Markers(VectorFeature):
    """Clinical markers: the aperiodic slope, the alpha peak, band ratios, entropy, Hjorth parameters and variability.

    The cache holds each window's spectrum, and the markers are derived from it. The markers of a pooled recording
    therefore describe its mean spectrum, and all choices of `groups` share one cache file.
    """

    in_words = "spectral markers of quantitative EEG"
    by_channel = True

    groups: Annotated[tuple[str, ...], BeforeValidator(subset_of(GROUPS, "group"))] = tuple(GROUPS)
    """The groups of markers to compute."""
    low_hz: Annotated[float, Field(ge=0.5, le=3)] = 1.0
    """The lowest frequency of the spectrum from which the markers are computed."""
    high_hz: Annotated[float, Field(ge=15)] = 40.0
    """The highest frequency of that spectrum. The gamma band is left out where this is 30 or less."""
    per_electrode: bool = True
    """Give each marker for every electrode, as well as its mean over the scalp. `false` keeps only the means."""
    ignore_gain: bool = False
    """Scale the spectra to a mean power of 1 µV² over the scalp, which removes the amplifier's gain. It changes only
    the aperiodic offset and the Hjorth activity."""

    @property
    def derives(self) -> bool:
        return True

    def parts(self) -> tuple[Self, ...]:
        return (type(self)(kind=self.kind, low_hz=self.low_hz, high_hz=self.high_hz),)

    def highest_hz(self) -> dict[str, float]:
        return {f"features.high_hz: {self.high_hz:g} Hz": self.high_hz}

    def markers(self) -> list[str]:
        absent = [band for band in FIVE_BANDS if band not in self._bands()]
        return [name for group in self.groups for name in GROUPS[group] if not set(absent) & set(name.split("_"))]

    def columns(self, channels: Sequence[str]) -> list[str]:
        places = [*channels, SCALP] if self.per_electrode else [SCALP]
        return [f"{marker} {place}" for marker in self.markers() for place in places]

    def describe(self, windows: Samples, sfreq: float) -> NDArray[Any]:
        """Return, per channel, the Welch density and the mean and mean square over time of each band's log power."""
        if windows.shape[-1] < round(sfreq):
            raise DataError(
                "data.window_seconds: markers need a spectrum with a resolution of 1 Hz or finer. Use 1 s or more."
            )
        hz, inside = self._frequencies(sfreq)

        def densities(length: int) -> NDArray[Any]:
            spectra = spectral.segment_spectra(windows, length, round(_SPECTRUM_SECONDS * sfreq))[..., inside]
            return np.asarray((spectra.real**2 + spectra.imag**2) / sfreq)

        density = densities(min(round(_SPECTRUM_SECONDS * sfreq), windows.shape[-1])).mean(axis=-2)
        in_time = densities(min(round(_VARIABILITY_SECONDS * sfreq), windows.shape[-1] // 2))
        log_power = np.log10(in_time @ self._band_weights(hz) + _FLOOR)
        return np.concatenate([density, log_power.mean(axis=-2), (log_power**2).mean(axis=-2)], axis=-1)

    def derive(self, described: NDArray[Any], sfreq: float) -> NDArray[Any]:
        hz, _ = self._frequencies(sfreq)
        density, mean, mean_square = np.split(described.astype(np.float64), [len(hz), -len(self._bands())], axis=-1)
        if self.ignore_gain:  # Use the geometric mean, which one noisy electrode barely affects.
            power = density.sum(axis=-1, keepdims=True) * (hz[1] - hz[0]) + _FLOOR
            density = density / scipy.stats.gmean(power, axis=1, keepdims=True)
        found = self._of_spectrum(hz, density + _FLOOR)
        deviations = np.moveaxis(np.sqrt(np.maximum(mean_square - mean**2, 0)), -1, 0)
        found |= {f"{band}_variability": one for band, one in zip(self._bands(), deviations, strict=True)}
        values = np.stack([found[name] for name in self.markers()], axis=1)  # (windows, markers, channels)
        scalp = values.mean(axis=-1, keepdims=True)
        columns = np.concatenate([values, scalp], axis=-1) if self.per_electrode else scalp
        return columns.reshape(len(described), -1).astype(np.float32)

    def _of_spectrum(self, hz: Values, density: Values) -> dict[str, Values]:
        """Return the markers computed from the spectrum. Powers and their ratios are base-10 logarithms."""
        log_density = np.log10(density)
        offset, exponent = spectral.aperiodic_fit(hz, log_density)
        flattened = log_density - offset[..., None] + exponent[..., None] * np.log10(hz)
        peak_hz, peak_height = spectral.highest_peak(hz, flattened, *_ALPHA_PEAK_HZ)
        shares = np.log10(density @ self._band_weights(hz) / density.sum(axis=-1, keepdims=True))
        relative = dict(zip(self._bands(), np.moveaxis(shares, -1, 0), strict=True))
        activity, mobility, complexity = spectral.hjorth_parameters(hz, density)
        return {
            "aperiodic_exponent": exponent,
            "aperiodic_offset": offset,
            "alpha_peak_hz": peak_hz,
            "alpha_peak_height": peak_height,
            **{f"relative_{band}": share for band, share in relative.items()},
            "theta_alpha_ratio": relative["theta"] - relative["alpha"],
            "theta_beta_ratio": relative["theta"] - relative["beta"],
            "spectral_entropy": spectral.spectral_entropy(density),
            "hjorth_activity": np.log10(activity),
            "hjorth_mobility_hz": mobility,
            "hjorth_complexity": complexity,
        }

    def _frequencies(self, sfreq: float) -> tuple[Values, NDArray[np.bool_]]:
        hz = scipy.fft.rfftfreq(round(_SPECTRUM_SECONDS * sfreq), 1 / sfreq).round(6)
        inside = (hz >= self.low_hz) & (hz <= self.high_hz)
        return hz[inside], inside

    def _bands(self) -> list[str]:
        return [band for band, (low_hz, _) in FIVE_BANDS.items() if low_hz + 1 <= self.high_hz]

    def _band_weights(self, hz: Values) -> NDArray[np.float32]:
        """(frequencies, bands): 1 where a frequency lies in a band."""
        low, high = np.array([FIVE_BANDS[band] for band in self._bands()]).T
        return np.asarray((hz[:, None] >= low) & (hz[:, None] < high), np.float32)
