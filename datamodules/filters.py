"""Zero-phase filters and resampling, on (channels, samples)."""

from fractions import Fraction
from functools import lru_cache

import numpy as np
import scipy
from numpy.typing import NDArray

from datamodules.readers.signal import Samples

ORDER = 4
_PAD_SECONDS = 3.0
_BLOCK_VALUES = 1 << 17
NOTCH_HALF_WIDTH_HZ = 2.0


@lru_cache(maxsize=256)
def _design(kind: str, edges: float | tuple[float, float], sfreq: float) -> NDArray[np.float64]:
    return np.asarray(scipy.signal.butter(ORDER, edges, kind, fs=sfreq, output="sos"))


def _zero_phase(sections: NDArray[np.float64], segment: Samples, sfreq: float) -> Samples:
    padding = min(segment.shape[-1] - 1, round(_PAD_SECONDS * sfreq))
    filtered = np.empty_like(segment)
    # Filter a few channels per call: each call has a fixed cost, but its float64 copies grow with the channels.
    step = max(1, _BLOCK_VALUES // segment.shape[-1])
    for row in range(0, len(segment), step):
        filtered[row : row + step] = scipy.signal.sosfiltfilt(sections, segment[row : row + step], padlen=padding)
    return filtered


def band_pass(segment: Samples, sfreq: float, low_hz: float, high_hz: float) -> Samples:
    """Apply a zero-phase Butterworth filter. An edge at zero, or at or above the Nyquist frequency, is left open."""
    if high_hz >= sfreq / 2:
        return _zero_phase(_design("highpass", low_hz, sfreq), segment, sfreq) if low_hz > 0 else segment
    sections = _design("bandpass", (low_hz, high_hz), sfreq) if low_hz > 0 else _design("lowpass", high_hz, sfreq)
    return _zero_phase(sections, segment, sfreq)


def band_stop(segment: Samples, sfreq: float, low_hz: float, high_hz: float) -> Samples:
    if high_hz >= sfreq / 2:
        return band_pass(segment, sfreq, 0, low_hz)
    return _zero_phase(_design("bandstop", (low_hz, high_hz), sfreq), segment, sfreq)


def notch(segment: Samples, sfreq: float, hz: float) -> Samples:
    return band_stop(segment, sfreq, hz - NOTCH_HALF_WIDTH_HZ, hz + NOTCH_HALF_WIDTH_HZ)


def resampling_ratio(sfreq: float, target_hz: float) -> Fraction:
    return Fraction(target_hz / sfreq).limit_denominator(10_000)


def settling_seconds(lowest_hz: float) -> float:
    """Return how long the response of a filter with an edge at `lowest_hz` takes to fall below one millionth."""
    return 6 / lowest_hz


def resample(segment: Samples, sfreq: float, target_hz: float) -> Samples:
    """Polyphase resampling, with its anti-aliasing filter."""
    ratio = resampling_ratio(sfreq, target_hz)
    if ratio == 1:
        return segment
    # An electrode's offset can be 1,000 times its signal, and would leave the filter's ripple in the result.
    offset = segment.mean(axis=-1, keepdims=True)
    rows = [
        scipy.signal.resample_poly(row, ratio.numerator, ratio.denominator, padtype="line") for row in segment - offset
    ]
    return np.asarray(np.stack(rows) + offset, dtype=np.float32)
