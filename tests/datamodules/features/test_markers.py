"""Markers and connectivity, against planted signals and the libraries of the field."""

import sys
from unittest.mock import MagicMock

import numpy as np
import pytest
import scipy
from mne.time_frequency import psd_array_welch

from datamodules.errors import DataError
from datamodules.features.connectivity import Connectivity
from datamodules.features.markers import GROUPS, Markers
from datamodules.features.spectrum import Spectrum
from datamodules.preparation.conditioning import Conditioning, Segment
from datamodules.preparation.pipeline import WINDOW, Pipeline, Windowing
from datamodules.preparation.windows import WindowStore

CHANNELS = ("Fz", "Cz", "Pz")


def planted(rate=128, seconds=240, exponent=1.5, offset=1.0, peak_hz=9.3, height=0.8, seed=0):
    """Noise on three channels whose spectrum is specparam's model, with an alpha and a beta peak."""
    hz = np.fft.rfftfreq(seconds * rate, 1 / rate).clip(0.5)
    peaks = height * np.exp(-((hz - peak_hz) ** 2) / 2) + 0.3 * np.exp(-((hz - 20) ** 2) / 8)
    density = 10 ** (offset - exponent * np.log10(hz) + peaks)
    white = np.fft.rfft(np.random.default_rng(seed).normal(size=(len(CHANNELS), seconds * rate)))
    return np.fft.irfft(white * np.sqrt(density * rate / 2)).astype("f4")


def served(feature, signal, rate, window_seconds=4, dropped=()):
    """Each column by its name, with a value for each kept window, as a model is given them."""
    channels = CHANNELS[: len(signal)]
    conditioning, windowing = Conditioning(channels=channels, sfreq=rate), Windowing(window_seconds=window_seconds)
    pipeline = Pipeline(conditioning=conditioning, windowing=windowing, feature=feature)
    parts = [pipeline.compute([Segment(0.0, signal)], part) for part in feature.parts()]
    table = np.zeros(len(parts[0]), WINDOW)
    table["dropped"][list(dropped)] = 1
    store = WindowStore(pipeline, [table], [parts].__getitem__)
    return dict(zip(feature.columns(channels), store.gather(np.arange(len(store))).numpy().T, strict=True))


def markers(signal, rate=128, window_seconds=4, dropped=(), **settings):
    feature = Markers(kind="markers", pool="recording", **settings)
    return {name: values[0] for name, values in served(feature, signal, rate, window_seconds, dropped).items()}


@pytest.mark.parametrize(("rate", "exponent", "peak_hz"), [(95, 0.8, 7.3), (128, 1.5, 9.3), (500, 2.0, 11.7)])
def test_the_planted_slope_and_peak_are_found_at_any_rate(rate, exponent, peak_hz):
    found = markers(planted(rate, exponent=exponent, peak_hz=peak_hz), rate)
    assert found["aperiodic_exponent scalp"] == pytest.approx(exponent, abs=0.06)
    assert found["aperiodic_offset scalp"] == pytest.approx(1.0, abs=0.08)
    assert found["alpha_peak_hz scalp"] == pytest.approx(peak_hz, abs=0.15)
    assert found["alpha_peak_height scalp"] == pytest.approx(0.8, abs=0.1)


def test_the_slope_and_peak_agree_with_specparam():
    from specparam import SpectralModel

    signal = planted()
    found, (hz, density) = markers(signal, window_seconds=240), scipy.signal.welch(signal[0], 128, nperseg=256)
    model = SpectralModel(peak_width_limits=(1, 8), min_peak_height=0.15, verbose=False)
    model.fit(hz, density.astype(float), (1, 40))
    peaks = model.get_params("peak")
    peak_hz, height, _ = peaks[peaks[:, 1].argmax()]
    ours = [found[f"{name} Fz"] for name in ("aperiodic_offset", "aperiodic_exponent", "alpha_peak_height")]
    assert ours == pytest.approx([*model.get_params("aperiodic"), height], abs=0.07)
    assert found["alpha_peak_hz Fz"] == pytest.approx(peak_hz, abs=0.2)


def test_relative_powers_and_ratios_agree_with_mne():
    signal = planted(seconds=20)
    found = markers(signal, window_seconds=20)
    density, hz = psd_array_welch(signal[1], 128, 1, 40, n_fft=256, n_overlap=128, window="hann", verbose=False)
    theta, alpha, beta = (density[(hz >= low) & (hz < high)].sum() for low, high in ((4, 8), (8, 12), (12, 30)))
    ours = [10 ** found[f"{name} Cz"] for name in ("relative_alpha", "theta_alpha_ratio", "theta_beta_ratio")]
    assert ours == pytest.approx([alpha / density.sum(), theta / alpha, theta / beta], rel=1e-4)


def test_entropy_and_hjorths_parameters_agree_with_antropy(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", MagicMock())  # antropy would compile functions that are not used here.
    import antropy

    # antropy takes every frequency, and a difference for the derivative: so a narrow signal at a high rate.
    rate = 1000
    spectrum = np.fft.rfft(planted(rate, seconds=60)[0])
    spectrum[: 3 * 60], spectrum[37 * 60 :] = 0, 0
    signal = np.fft.irfft(spectrum)
    found = markers(signal[None].astype("f4"), rate, window_seconds=60)
    mobility, complexity = antropy.hjorth_params(signal)
    assert found["hjorth_mobility_hz Fz"] == pytest.approx(mobility * rate / (2 * np.pi), rel=0.02)
    assert found["hjorth_complexity Fz"] == pytest.approx(complexity, rel=0.02)
    assert 10 ** found["hjorth_activity Fz"] == pytest.approx(signal.var(), rel=0.03)
    bits = antropy.spectral_entropy(signal, rate, method="welch", nperseg=2 * rate)
    assert found["spectral_entropy Fz"] == pytest.approx(bits / np.log2(79), abs=1e-3)  # 79 steps from 1 to 40 Hz.


def test_variability_is_the_deviation_of_log_power_over_the_whole_recording():
    seconds = np.arange(80 * 128) / 128
    waxing = np.where(seconds // 8 % 2, 100, 10) * np.sin(2 * np.pi * 10 * seconds)  # Steady within each window.
    found = markers((waxing + 10 * np.sin(2 * np.pi * 20 * seconds))[None].astype("f4"))
    assert [found["alpha_variability Fz"], found["beta_variability Fz"]] == pytest.approx([1, 0], abs=0.02)


def test_gain_moves_only_the_offset_and_the_activity_and_can_be_ignored():
    signal = planted(seconds=20)
    plain, louder = markers(signal), markers(10 * signal)
    moved = {name.split()[0] for name in plain if abs(plain[name] - louder[name]) > 1e-3}
    assert moved == {"aperiodic_offset", "hjorth_activity"}
    assert markers(10 * signal, ignore_gain=True) == pytest.approx(markers(signal, ignore_gain=True), abs=1e-3)


def test_a_log_spectrum_can_ignore_gain_too():
    spectrum = Spectrum(kind="spectrum", bands="1-40", logarithm=True, ignore_gain=True)
    window = planted(seconds=4)[None]
    quiet, loud = (spectrum.derive(spectrum.describe(gain * window, 128), 128) for gain in (1, 10))
    np.testing.assert_allclose(loud, quiet, atol=1e-4)
    assert quiet.std() == pytest.approx(spectrum.describe(window, 128).std())


def test_dropped_windows_stay_out_of_a_recordings_markers():
    signal = planted(seconds=20)
    spoiled = np.concatenate([signal, 1000 * planted(seconds=4, exponent=0)], axis=1)
    assert markers(spoiled, dropped=[5]) == pytest.approx(markers(signal), abs=1e-5)


def test_groups_are_columns_of_the_whole_and_share_its_cache():
    signal, some = planted(seconds=8), {"groups": ["ratios", "alpha_peak"], "per_electrode": False}
    names = [f"{name} scalp" for name in (*GROUPS["alpha_peak"], *GROUPS["ratios"])]
    assert markers(signal, **some) == {name: markers(signal)[name] for name in names}
    assert Markers(kind="markers", pool="recording", **some).parts() == Markers(kind="markers").parts()
    assert not any("gamma" in name for name in markers(signal[:, ::2], 64, high_hz=30))
    with pytest.raises(ValueError, match="Did you mean hjorth"):
        Markers(kind="markers", groups=["hjort"])


@pytest.mark.parametrize("feature", [Markers(kind="markers"), Connectivity(kind="connectivity")])
def test_each_window_has_finite_values_of_its_own_even_with_a_flat_channel(feature):
    signal = planted(seconds=8)
    signal[1] = 0
    whole, second = served(feature, signal, 128), served(feature, signal[:, 512:], 128)
    assert np.isfinite(list(whole.values())).all()
    np.testing.assert_allclose([one[1] for one in whole.values()], [one[0] for one in second.values()], atol=1e-4)
    with pytest.raises(DataError, match=r"data\.window_seconds"):
        served(feature, signal, 128, window_seconds=0.5)


def test_connectivity_agrees_with_mne_connectivity():
    from mne_connectivity import spectral_connectivity_epochs

    signal = planted(seconds=8)
    signal[1] += np.roll(signal[0], 3)
    found = served(Connectivity(kind="connectivity", bands=["alpha", "beta"]), signal, 128, window_seconds=8)
    segments = np.stack([signal[:, start : start + 128] for start in range(0, 7 * 128 + 1, 64)])
    bands = {"fmin": (8, 12), "fmax": (11.5, 29.5), "faverage": True}
    theirs = spectral_connectivity_epochs(
        segments, method=["coh", "wpli"], sfreq=128, mode="fourier", verbose=False, **bands
    )
    for measure, result in zip(("coherence", "wpli"), theirs, strict=True):
        ours = [[found[f"{measure}_{band} Fz~{other}"][0] for band in ("alpha", "beta")] for other in ("Cz", "Pz")]
        # Its Hann window is symmetric, and ours periodic.
        np.testing.assert_allclose(ours, result.get_data("dense")[1:, 0], atol=0.01)


def test_volume_conduction_raises_coherence_and_only_a_lag_raises_wpli():
    noise, source = planted(95, seed=1), 3 * planted(95, seed=2)[0]
    signal = noise + np.stack([source, source, np.roll(source, 2)])
    found = served(Connectivity(kind="connectivity", bands="alpha", pool="recording"), signal, 95, window_seconds=20)
    assert min(found["coherence_alpha Fz~Cz"][0], found["coherence_alpha Fz~Pz"][0]) > 0.85
    assert found["wpli_alpha Fz~Cz"][0] < 0.25 < 0.95 < found["wpli_alpha Fz~Pz"][0]
