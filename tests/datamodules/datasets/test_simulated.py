from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from edfio import read_edf
from pydantic import ValidationError
from scipy.signal import welch
from scipy.stats import linregress, mannwhitneyu

from datamodules.errors import DataError

BANDS = {"delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 12), "beta": (12, 30), "gamma": (30, 60)}


@pytest.fixture
def cohort(dataset, tmp_path):
    def simulate(folder="cohort", **settings):
        module = dataset("simulated", tmp_path / folder, **settings)
        module.prepare_data()
        recordings = module.recordings()
        signals = np.array([[signal.data for signal in read_edf(r.path).signals] for r in recordings])
        return signals, np.array([r.label == "patient" for r in recordings])

    return simulate


def power(signals, low, high):
    frequencies, density = welch(signals, 128, nperseg=512)
    return density[..., (frequencies >= low) & (frequencies < high)].sum(-1).mean(-1)


def auroc(values, patient):
    return mannwhitneyu(values[patient], values[~patient]).statistic / (patient.sum() * (~patient).sum())


@pytest.mark.parametrize("band", BANDS)
def test_the_effect_separates_the_groups_and_stays_in_its_band(cohort, band):
    planted, patient = cohort("planted", band=band, subjects=20)
    plain, _ = cohort("plain", band=band, subjects=20, effect=0)
    assert auroc(power(planted, *BANDS[band]), patient) > 0.98
    for other in BANDS.keys() - {band}:
        np.testing.assert_allclose(power(planted, *BANDS[other]), power(plain, *BANDS[other]), rtol=0.01)


def test_without_an_effect_there_is_only_a_one_over_f_background(cohort):
    signals, patient = cohort(effect=0)
    frequencies, density = welch(signals, 128, nperseg=256)
    slope = linregress(np.log(frequencies[4:-4]), np.log(density.mean((0, 1))[4:-4])).slope
    assert slope == pytest.approx(-1, abs=0.1)
    assert 15 < signals.std() < 35
    assert all(0.25 < auroc(power(signals, *edges), patient) < 0.75 for edges in BANDS.values())


@pytest.mark.parametrize(("settings", "low", "high"), [({}, 0.9, 1), ({"fingerprint": 0}, 0, 0.15)])
def test_the_fingerprint_tells_whose_window_it_is(cohort, settings, low, high):
    signals, _ = cohort(effect=0, **settings)
    windows = signals.reshape(40, 8, 8, 512).transpose(0, 2, 1, 3)
    features = np.log(np.concatenate([power(windows[..., None, :], *edges) for edges in BANDS.values()], axis=-1))
    known, unseen = features[:, :6].mean(1), features[:, 6:]
    nearest = np.linalg.norm(unseen[:, :, None] - known, axis=-1).argmin(-1)
    assert low <= (nearest == np.arange(40)[:, None]).mean() <= high


def test_hum_can_differ_between_the_groups(cohort):
    signals, patient = cohort(effect=0, mains_effect=1, subjects=20)
    assert auroc(power(signals, 49.5, 50.5), patient) > 0.98


def test_the_seed_decides_the_signals(cohort):
    first, again, other = (cohort(name, subjects=2, seed=seed)[0] for name, seed in [("a", 1), ("b", 1), ("c", 2)])
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_racing_writers_leave_one_whole_cohort_that_is_not_written_again(dataset, tmp_path):
    module = dataset("simulated", tmp_path / "cohort", subjects=6)
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda _: module.prepare_data(), range(3)))
    written = (tmp_path / "cohort/s001.edf").stat()
    module.prepare_data()
    assert (tmp_path / "cohort/s001.edf").stat().st_mtime_ns == written.st_mtime_ns
    assert [path.name for path in tmp_path.iterdir()] == ["cohort"]
    assert dataset("manifest", tmp_path / "cohort").recordings() == module.recordings()


def test_other_files_and_other_settings_are_never_overwritten(cohort, tmp_path):
    cohort(subjects=2)
    with pytest.raises(DataError, match=r"data.subjects 2 \(now 4\)"):
        cohort(subjects=4)
    with pytest.raises(DataError, match="not a simulated cohort"):
        cohort(".")


def test_a_band_above_the_nyquist_rate_is_refused(cohort):
    with pytest.raises(ValidationError, match="needs a rate above 120 Hz"):
        cohort(band="gamma", sfreq=100)
