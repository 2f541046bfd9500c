"""Relative short-time spectra, after Sim, Jeong, Lee and Yang (2020)."""

from typing import Annotated, Any

import numpy as np
import scipy
from numpy.typing import NDArray
from pydantic import Field, NonNegativeFloat, PositiveFloat

from datamodules.errors import DataError
from datamodules.features.base import Feature
from datamodules.filters import band_pass, band_stop
from datamodules.readers.signal import Samples


class Stft(Feature):
    """Short-time Fourier magnitudes with a Hamming window (Sim et al. 2020).

    Each frame is divided by its own sum, which is our choice. The shape is (channels, frequencies, frames).
    """

    layout = "spectrogram"
    in_words = "each channel's relative short-time Fourier magnitudes"

    low_hz: NonNegativeFloat = 4.0
    """The lowest frequency that is kept."""
    high_hz: PositiveFloat = 50.0
    """The highest frequency that is kept."""
    frame_seconds: PositiveFloat = 1.0
    """The length of a frame."""
    frame_overlap: Annotated[float, Field(ge=0, le=0.99)] = 0.9
    """The fraction of a frame that it shares with the next frame."""
    lowpass_hz: PositiveFloat | None = 50.0
    """The edge of a low-pass filter that is applied first. `null` turns the filter off."""
    stopband_hz: tuple[PositiveFloat, PositiveFloat] | None = (55.0, 65.0)
    """The edges of a band-stop filter that is applied first. `null` turns the filter off."""

    def highest_hz(self) -> dict[str, float]:
        return {f"features.high_hz: {self.high_hz:g} Hz": self.high_hz}

    def filter(self, segment: Samples, sfreq: float) -> Samples:
        if self.lowpass_hz:
            segment = band_pass(segment, sfreq, 0, self.lowpass_hz)
        return band_stop(segment, sfreq, *self.stopband_hz) if self.stopband_hz else segment

    def describe(self, windows: Samples, sfreq: float) -> NDArray[Any]:
        length = max(2, round(self.frame_seconds * sfreq))
        if length > windows.shape[-1]:
            raise DataError(
                f"features.frame_seconds: a frame of {self.frame_seconds:g} s is longer than a window. "
                "Shorten it, or raise data.window_seconds."
            )
        frequencies = scipy.fft.rfftfreq(length, 1 / sfreq)
        inside = (frequencies >= self.low_hz - 1e-9) & (frequencies <= self.high_hz + 1e-9)
        if inside.sum() < 2:
            raise DataError(
                f"features.low_hz: {self.low_hz:g} to {self.high_hz:g} Hz holds fewer than two frequencies. "
                "Lower it, or raise features.high_hz."
            )
        # Each start is rounded, not the hop, so that every rate gives the same number of frames.
        hop = length * (1 - self.frame_overlap)
        starts = np.round(np.arange(int((windows.shape[-1] - length) / hop + 1e-6) + 1) * hop).astype(int)
        frames = windows[..., starts[:, None] + np.arange(length)]
        frames = (frames - frames.mean(axis=-1, keepdims=True)) * scipy.signal.get_window("hamming", length).astype(
            np.float32
        )
        magnitude = np.abs(scipy.fft.rfft(frames))[..., inside]
        return np.asarray(magnitude / (magnitude.sum(axis=-1, keepdims=True) + 1e-12)).swapaxes(-1, -2)
