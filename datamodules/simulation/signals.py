"""Signal generators. All take a random generator and give microvolts, as (channels, samples)."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import fft

Microvolts = NDArray[np.float32]
Gains = NDArray[np.float64]
Band = Literal["delta", "theta", "alpha", "beta", "gamma"]

BANDS_HZ: dict[Band, tuple[float, float]] = {
    "delta": (0.5, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 12.0),
    "beta": (12.0, 30.0),
    "gamma": (30.0, 60.0),
}
MAINS_HZ = 50.0
# Microvolts per root hertz at 1 Hz; the whole background comes to about 20 microvolts.
DENSITY_AT_1_HZ = 9.0
# A fingerprint's gain is drawn at these frequencies and interpolated between them.
KNOTS_HZ = (1.0, 3.0, 6.0, 10.0, 15.0, 22.0, 32.0, 45.0, 60.0)


def background_density(frequencies_hz: Gains) -> Gains:
    """Power that falls as 1/f, above an amplifier's high-pass at 0.5 Hz."""
    high_pass = np.minimum(frequencies_hz / 0.5, 1.0)
    density: Gains = DENSITY_AT_1_HZ * high_pass / np.sqrt(np.maximum(frequencies_hz, 0.5))
    return density


def coloured_noise(rng: np.random.Generator, density: Gains, rows: int, samples: int, sfreq: float) -> Microvolts:
    """Gaussian noise with the given amplitude density at each frequency of a real FFT."""
    spectrum = rng.standard_normal((rows, 2 * (samples // 2 + 1)), dtype=np.float32).view(np.complex64)
    spectrum *= (density * np.sqrt(samples * sfreq) / 2).astype(np.float32)
    noise: Microvolts = fft.irfft(spectrum, samples)
    return noise


def background(rng: np.random.Generator, n_channels: int, samples: int, sfreq: float, fingerprint: float) -> Microvolts:
    """Generate one subject's 1/f activity. `fingerprint` scales their own spectral shape and channel mixing."""
    frequencies = fft.rfftfreq(samples, 1 / sfreq)
    knots = rng.normal(0, 0.2, (n_channels, len(KNOTS_HZ))) + rng.normal(0, 0.1, (n_channels, 1))
    gains = np.exp(fingerprint * np.array([np.interp(frequencies, KNOTS_HZ, row) for row in knots]))
    mixing = np.eye(n_channels) + fingerprint * rng.normal(0, 0.4 / np.sqrt(n_channels), (n_channels, n_channels))
    mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
    sources = coloured_noise(rng, background_density(frequencies) * gains, n_channels, samples, sfreq)
    return mixing.astype(np.float32) @ sources


def band_rhythm(rng: np.random.Generator, n_channels: int, samples: int, sfreq: float, band: Band) -> Microvolts:
    """Generate one source, seen by every channel, with about as much power as the background has in that band."""
    frequencies = fft.rfftfreq(samples, 1 / sfreq)
    low, high = BANDS_HZ[band]
    # Use only the middle of the band, so that a neighbouring band's filter does not pick up the rhythm.
    offset = (frequencies - (low + high) / 2) / (0.6 * (high - low))
    shape = np.where(np.abs(offset) < 0.5, np.cos(np.pi * offset) ** 2, 0.0)
    in_band = background_density(frequencies)[(frequencies >= low) & (frequencies < high)]
    source = coloured_noise(rng, shape * np.sqrt(np.sum(in_band**2) / np.sum(shape**2)), 1, samples, sfreq)
    return np.linspace(1.2, 0.8, n_channels, dtype=np.float32)[:, None] * source


def mains_hum(rng: np.random.Generator, n_channels: int, samples: int, sfreq: float) -> Microvolts:
    """Hum of about 1 microvolt in amplitude."""
    wave = np.sin(2 * np.pi * (MAINS_HZ * np.arange(samples) / sfreq + rng.random()))
    hum: Microvolts = np.outer(rng.uniform(0.8, 1.2, n_channels), wave).astype(np.float32)
    return hum


def seizure(rng: np.random.Generator, gains: Gains, samples: int, sfreq: float, start_hz: float) -> Microvolts:
    """A sharp rhythm that slows by a third as it goes, and builds and fades within a second."""
    seconds = np.arange(samples) / sfreq
    phase = 2 * np.pi * np.cumsum(np.linspace(start_hz, start_hz * 2 / 3, samples)) / sfreq
    phase = phase + rng.uniform(0, 2 * np.pi, (len(gains), 1))
    wave = np.sin(phase) + 0.5 * np.sin(2 * phase) + 0.25 * np.sin(3 * phase)
    envelope = np.minimum(np.minimum(seconds, seconds[::-1]), 1.0)
    rhythm: Microvolts = (rng.uniform(80, 130) * gains[:, None] * envelope * wave).astype(np.float32)
    return rhythm
