"""Measures of a power spectrum. Each takes (..., frequencies), so that a cohort's spectra are measured at once."""

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from datamodules.readers.signal import Samples

Values = NDArray[np.float64]

_REFITS = 6
_PEAK_DEVIATIONS = 1.5
_PEAK_SMOOTHING_HZ = 0.5


def segment_spectra(windows: Samples, length: int, n_fft: int) -> NDArray[np.complex64]:
    """The Fourier transforms of Hann segments that overlap by half: (..., segments, frequencies).

    They are scaled so that a squared magnitude, divided by the sampling rate, is a one-sided density.
    """
    segments = sliding_window_view(windows, length, axis=-1)[..., :: length - length // 2, :]
    taper = scipy.signal.get_window("hann", length)
    taper = (taper * np.sqrt(2 / (taper @ taper))).astype(np.float32)
    return np.asarray(scipy.fft.rfft((segments - segments.mean(axis=-1, keepdims=True)) * taper, n_fft))


def aperiodic_fit(hz: Values, log_density: Values) -> tuple[Values, Values]:
    """The offset and exponent of `log_density = offset - exponent * log10(hz)`, fitted between the peaks.

    This is the fixed model of specparam (Donoghue et al. 2020). Where specparam subtracts a Gaussian for each peak,
    this leaves out the frequencies that lie well above the line, which is over a hundred times faster.
    """
    x, used = np.log10(hz), np.ones_like(log_density)
    for refit in range(_REFITS + 1):
        count = used.sum(axis=-1)
        mean_x, mean_y = used @ x / count, (used * log_density).sum(axis=-1) / count
        centred = used * (x - mean_x[..., None])
        slope = (centred * log_density).sum(axis=-1) / np.maximum((centred**2).sum(axis=-1), 1e-12)
        offset = mean_y - slope * mean_x
        residuals = log_density - offset[..., None] - slope[..., None] * x
        # Peaks only add power, so the residuals below the line measure the noise.
        below = np.minimum(residuals, 0)
        noise = np.sqrt((below**2).sum(axis=-1) / np.maximum((below < 0).sum(axis=-1), 1))
        used = (residuals <= (_PEAK_DEVIATIONS if refit else 0) * noise[..., None] + 1e-9).astype(np.float64)
    return offset, -slope


def highest_peak(hz: Values, flattened: Values, low_hz: float, high_hz: float) -> tuple[Values, Values]:
    """The frequency and height of the highest point between two frequencies, refined by a parabola."""
    step = hz[1] - hz[0]
    smooth = scipy.ndimage.gaussian_filter1d(flattened, _PEAK_SMOOTHING_HZ / step, axis=-1, mode="nearest")
    (inside,) = np.nonzero((hz >= low_hz) & (hz <= high_hz))
    top = inside[smooth[..., inside].argmax(axis=-1)]
    before, at, after = np.moveaxis(np.take_along_axis(smooth, top[..., None] + [-1, 0, 1], axis=-1), -1, 0)
    shift = np.clip((after - before) / (2 * np.maximum(2 * at - before - after, 1e-12)), -0.5, 0.5)
    return hz[top] + step * shift, np.take_along_axis(flattened, top[..., None], axis=-1)[..., 0]


def spectral_entropy(density: Values) -> Values:
    """Shannon's entropy of the spectrum: 0 for one frequency alone, and 1 for white noise."""
    return np.asarray(scipy.stats.entropy(density, axis=-1) / np.log(density.shape[-1]))


def hjorth_parameters(hz: Values, density: Values) -> tuple[Values, Values, Values]:
    """Activity in µV², mobility in Hz and complexity, from the spectrum's moments (Hjorth 1970)."""
    zeroth, second, fourth = (density @ hz**order for order in (0, 2, 4))
    return zeroth * (hz[1] - hz[0]), np.sqrt(second / zeroth), np.sqrt(fourth * zeroth) / second
