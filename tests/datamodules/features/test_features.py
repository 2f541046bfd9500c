"""Features of signals whose answers are known."""

import numpy as np
import pytest
from scipy.linalg import logm

from datamodules.features import FEATURES
from datamodules.features.bands import FIVE_BANDS
from datamodules.features.mains import line_height
from datamodules.filters import notch, resample

RATE = 256


def sine(hz, seconds=8, amplitude=10.0, rate=RATE):
    return (amplitude * np.sin(2 * np.pi * hz * np.arange(seconds * rate) / rate)).astype(np.float32)[None]


def feature(kind, **settings):
    return FEATURES[kind](kind=kind, **settings)


def described(kind, signal, **settings):
    parts = feature(kind, **settings).parts()
    return np.concatenate([part.describe(part.filter(signal, RATE)[None], RATE)[0] for part in parts])


@pytest.mark.parametrize("hz", [2, 6, 10, 20, 42])
def test_each_band_passes_a_sine_with_butterworths_gain_and_no_delay(hz):
    middle = slice(12 * RATE, -12 * RATE)
    for plane, edges in zip(described("bands", sine(hz, 28))[:, 0, middle], FIVE_BANDS.values(), strict=True):
        at, low, high = np.tan(np.pi * np.array([hz, *edges]) / RATE)
        gain = 1 / (1 + ((at**2 - low * high) / (at * (high - low))) ** 8)  # Fourth order, applied twice.
        np.testing.assert_allclose(plane, gain * sine(hz, 28)[0, middle], atol=0.05)


def test_bands_are_one_setting_however_they_are_written():
    spellings = (["beta", {"mu": [8, 13]}], {"mu": [8, 13], "beta": [12, 30]}, ["mu:8-13", "BETA"])
    assert {feature("bands", bands=bands).bands for bands in spellings} == {("mu:8-13", "beta")}


def test_resampling_removes_what_would_alias_and_keeps_an_offset_out_of_the_signal():
    mixed = sine(10, rate=500) + sine(118, rate=500) + 50_000
    np.testing.assert_allclose(resample(mixed, 500, 128)[0, 64:-64] - 50_000, sine(10, rate=128)[0, 64:-64], atol=0.1)


def test_a_notch_removes_the_line_and_leaves_the_rest():
    np.testing.assert_allclose(notch(sine(20) + sine(50), RATE, 50)[0, 512:-512], sine(20)[0, 512:-512], atol=0.05)


def test_band_power_of_a_sine_is_half_its_squared_amplitude():
    assert np.exp(described("band_power", sine(10), bands="alpha")) == pytest.approx([50], rel=0.01)
    assert np.exp(described("band_power", sine(10) + sine(20), bands="alpha", relative=True)) == pytest.approx(
        [0.5], rel=0.01
    )


def test_covariance_is_scipys_matrix_logarithm():
    signal = (np.random.default_rng(0).normal(size=(3, 3)) @ np.random.default_rng(1).normal(size=(3, 2048))).astype(
        "f4"
    )
    found = feature("covariance", bands="alpha", shrinkage=1e-12).describe(signal[None], RATE)[0]
    expected = logm(np.cov(signal, bias=True))
    assert found[[0, 1, 5]] == pytest.approx([expected[0, 0], expected[0, 1] * 2**0.5, expected[2, 2]], abs=1e-4)


def test_a_spectrum_sums_to_one_and_peaks_at_the_sine():
    spectrum = described("spectrum", sine(10), bands="alpha")
    assert (spectrum.sum(), 8 + 0.5 * spectrum.argmax()) == (pytest.approx(1), 10)


def test_the_stft_has_the_published_shape_and_ignores_gain():
    spectra = described("stft", sine(17, 4))
    assert spectra.shape == (1, 47, 31)
    assert set(4 + spectra[0].argmax(axis=0)) == {17}
    np.testing.assert_allclose(spectra.sum(axis=1), 1, rtol=1e-5)
    np.testing.assert_allclose(described("stft", sine(17, 4, amplitude=500)), spectra, atol=1e-4)


def test_the_grid_keeps_each_channel_in_its_place_on_the_scalp():
    channels = FEATURES["grid"].needs_channels
    signal = np.zeros((18, 3 * RATE), np.float32)
    signal[channels.index("T8-P8")], signal[channels.index("Fp1-F7")] = sine(7, 3), sine(20, 3)
    grid = described("grid", signal)
    assert grid.shape == (3, 4, 5, 30)
    assert np.argwhere(grid[0] > 0.01).tolist() == [[0, 0, 19], [2, 4, 6]]
    assert np.expm1(grid[:, 2, 4, 6]) == pytest.approx(10, rel=1e-3)


@pytest.mark.parametrize(
    ("quantizer", "levels"), [("bilevel", [1, 0, 0, 1]), ("multilevel", [7, 3, 3, 7]), ("hybrid", [12, 1, 1, 12])]
)
def test_the_quantizers_follow_the_published_formulas(quantizer, levels):
    # Symmetric and of zero mean, so that removing the mean and the trend leaves just this.
    epoch = np.repeat([25.0, -25, -25, 25], 64) + 100 + 0.3 * np.arange(256)
    found = described("quantized", epoch[None].astype("f4"), quantizer=quantizer)
    assert found.shape == (2, 64)
    assert found[:, ::16].tolist() == [levels, [1, 0, 0, 1]]


def test_mains_tells_a_line_from_broad_activity():
    noise = np.random.default_rng(0).normal(size=(1, 8 * RATE)).astype("f4")
    assert line_height(10 * noise, RATE, 50) < 2 < 100 < line_height(noise + sine(50), RATE, 50)
    assert described("mains", noise + sine(50))[0] > 5 + described("mains", noise + sine(50), hz=60)[0]
