"""Features that are averaged over a recording, and epochs in which each person counts the same."""

from pathlib import Path

import numpy as np
import pytest
from scipy.signal import welch

from datamodules import Manifest
from datamodules.features import FEATURES
from datamodules.preparation import conditioning, streaming
from datamodules.preparation.conditioning import Conditioning
from datamodules.preparation.pipeline import Pipeline, Windowing
from datamodules.readers import signal_from_array
from datamodules.records import Recording

RATE = 100


def streamed(samples, pool="window", **options):
    pipeline = Pipeline(
        conditioning=Conditioning(channels=("Cz",), sfreq=RATE),
        windowing=Windowing(window_seconds=2),
        feature={"kind": "band_power", "bands": ["alpha", "beta"], "pool": pool},
        **options,
    )
    signal = signal_from_array(samples.astype(np.float32), ("Cz",), RATE)
    stores = streaming.Streamer(signal, Recording(path=Path(), subject="a")).stream(pipeline)
    return np.concatenate([store.gather(np.arange(len(store))).numpy() for store in stores])


def test_a_long_recording_is_pooled_whole_and_without_its_dropped_windows(monkeypatch):
    monkeypatch.setattr(conditioning, "PIECE_SECONDS", 6)
    samples = np.random.default_rng(0).normal(size=(1, 20 * RATE)) * np.linspace(1, 10, 20 * RATE)
    samples[0, 500] = 1000
    kept = streamed(samples, reject_uv=500)
    assert len(kept) == 9
    np.testing.assert_allclose(streamed(samples, "recording", reject_uv=500), np.tile(kept.mean(0), (9, 1)), rtol=1e-5)


def test_a_recording_that_a_limit_would_empty_can_keep_its_quietest_window():
    samples = np.random.default_rng(0).normal(size=(1, 6 * RATE)) * np.repeat([90, 30, 60], 2 * RATE)
    np.testing.assert_array_equal(streamed(samples, reject_uv=1, spares_quietest=True), streamed(samples)[[1]])


def test_a_logarithmic_spectrum_is_scipys():
    windows = np.random.default_rng(0).normal(size=(3, 1, 400)).astype(np.float32)
    feature = FEATURES["spectrum"](kind="spectrum", bands="alpha", resolution_hz=1, logarithm=True)
    expected = np.log(welch(windows[:, 0], RATE, nperseg=RATE)[1][:, 8:12])
    np.testing.assert_allclose(feature.describe(windows, RATE), expected, rtol=1e-5)


@pytest.mark.parametrize(("pool", "balance", "each"), [("recording", "weights", 1), ("window", "subjects", None)])
def test_a_long_recording_counts_no_more_than_a_short_one(pool, balance, each, tmp_path):
    rows = ["path,subject,label"]
    for number in range(8):  # A person is known by their amplitude.
        wave = 2.0**number * np.random.default_rng(number).normal(size=(1, (4 + 6 * number) * RATE))
        np.save(tmp_path / f"{number}.npy", wave)
        rows.append(f"{number}.npy,s{number},{'ab'[number % 2]}")
    (tmp_path / "manifest.csv").write_text("\n".join(rows))
    data = Manifest(
        path=tmp_path / "manifest.csv",
        sfreq=RATE,
        unit="uV",
        channel_names=["Cz"],
        window_seconds=2,
        features={"kind": "band_power", "bands": ["1-49"], "pool": pool},
        folds=4,
        inner_fraction=0,
        balance=balance,
        cache=tmp_path / "cache",
    )
    data.prepare_data()
    data.setup("fit")
    log_power = np.concatenate([x[:, 0].numpy() for x, _ in data.train_dataloader()])
    people, counts = np.unique(np.round(log_power / np.log(4)), return_counts=True)
    assert {f"s{person:.0f}" for person in np.abs(people)} == set(data.subjects["train"])
    assert set(counts) == {each or counts[0]}
