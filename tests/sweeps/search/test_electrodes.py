"""Searches over electrodes, and models that bring their own cleaning."""

import re
import shutil
from types import SimpleNamespace

import numpy as np
import pytest

import sweeps
from infra.workspace import Workspace
from sweeps.explaining.explanation import explain_sweep
from tests.formats import save_as
from tests.sweeping import small_spec, write_spec

NAMES = ["Fp1", "Fp2", "C3", "C4", "O1", "O2"]
RATE = 64
ALPHA = {"kind": "covariance", "bands": ["alpha"], "pool": "recording"}
STEP = """
def unmix(raw, share):
    return raw.apply_function(lambda x: x - share * x[0], channel_wise=False)

def fails(raw):
    return 1 / 0
"""


def signal_of(number, is_patient):
    """Half of the patients have a rhythm at C3 and the others at O2, so only the two together find them all."""
    data = np.random.default_rng(number).normal(0, 10, (len(NAMES), 4 * RATE))
    data[(2, 5)[number // 2 % 2]] += 15 * is_patient * np.sin(2 * np.pi * 10 * np.arange(4 * RATE) / RATE)
    return data


def write_cohort(folder, numbers, lacking=()):
    rows = ["path,subject,label"]
    for number in numbers:
        kept = slice(1 if number in lacking else 0, None)
        save_as("mat", folder / f"s{number}", signal_of(number, number % 2)[kept], NAMES[kept], RATE)
        rows.append(f"s{number}.mat,s{number},{('control', 'patient')[number % 2]}")
    (folder / "manifest.csv").write_text("\n".join(rows))
    return {"dataset": "manifest", "path": str(folder / "manifest.csv"), "window_seconds": 2}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return write_cohort(tmp_path_factory.mktemp("eeg"), range(60))


def spec_of(data, **sections):
    return small_spec(**{"data": data, "features": ALPHA, "validation": {"folds": 2}} | sections)


def test_a_forward_search_finds_the_planted_electrodes_from_one_cached_file(data, workspace, without_ray):
    spec = spec_of(data | {"channels": {"subsets": NAMES[1:], "max": 3}}, search={"sampler": "forward"})
    results = sweeps.run(spec, workspace=workspace)
    assert [len(trial.params["data.channels"]) for trial in results.trials] == [1] * 5 + [2] * 4 + [3] * 3
    (answer,) = results.answers
    assert (answer.setting, answer.smallest) == ("data.channels", ["C3", "O2"])
    assert set(answer.helps) <= {"C3", "O2"} and "not significantly worse than the best is C3, O2" in answer.text
    assert len(list(workspace.glob("cache/features/*/*.npy"))) == 2 * 60  # The windows, and the covariances.


def test_an_ensemble_of_montages_is_promoted_predicts_evaluates_and_explains(data, workspace, without_ray, tmp_path):
    montages = {"choice": [["C3", "Fp1"], "o2", ["C4"]]}
    results = sweeps.run(spec_of(data | {"channels": montages}, search={"ensemble": 2}), workspace=workspace)
    assert sorted(results.members) == [0, 1] and results.winner_score > 0.9
    sweeps.promote("small", "both", workspace=workspace)

    def predicted(number, rows):
        path = save_as("mat", tmp_path / "new", signal_of(number, True)[rows], np.array(NAMES)[rows].tolist(), RATE)
        return sweeps.predict("both", path, workspace=workspace)[0].label

    assert predicted(101, [5, 2, 0]) == predicted(103, [5, 2, 0]) == "patient"
    with pytest.raises(sweeps.Refused, match="is missing the channels O2"):
        predicted(101, [0, 2])
    evaluation = sweeps.evaluate("both", write_cohort(tmp_path / "other", range(100, 112)), workspace=workspace)
    assert evaluation.metrics["auroc"].value > 0.9
    explained = explain_sweep(Workspace(workspace), "small").channels
    assert set(list(explained)[:2]) == {"C3", "O2"} and set(explained) == {"C3", "O2", "Fp1"}


def test_steps_and_interpolation_are_searched_and_travel_with_the_model(workspace, without_ray, tmp_path):
    (tmp_path / "spec").mkdir()
    (tmp_path / "spec" / "mine.py").write_text(STEP)
    data = write_cohort(tmp_path / "eeg", range(24), lacking=[1, 2, 3]) | {"interpolate": True}
    steps = [{"kind": "mine.py:unmix", "share": {"choice": [0.1, 30]}}]
    spec = spec_of(data | {"steps": steps}, features={"kind": "band_power", "bands": ["alpha"]})
    results = sweeps.run(write_spec(tmp_path / "spec", spec), workspace=workspace)
    assert [trial.params for trial in results.trials] == [{"data.steps.0.share": 0.1}, {"data.steps.0.share": 30}]
    assert results.trials[0].score > 0.95 > 0.8 > results.trials[1].score  # The second drowns all in one electrode.
    assert "interpolated in 1 of 12 control, 2 of 12 patient recordings: Fp1 in 3." in " ".join(results.notes)
    report = re.sub(r"\s+", " ", sweeps.report("small", workspace=workspace).read_text())
    assert "by unmix (share 0.1)" in report and "by spherical splines, in 3 recordings" in report
    sweeps.promote("small", "cleaned", workspace=workspace)
    shutil.rmtree(tmp_path / "spec")
    shutil.rmtree(workspace / "cache")

    path = save_as("mat", tmp_path / "new", signal_of(101, True)[[0, 2, 3, 4, 5]], [NAMES[0], *NAMES[2:]], RATE)
    (prediction,) = sweeps.predict("cleaned", path, workspace=workspace)
    assert prediction.label == "patient" and "which are interpolated: Fp2" in prediction.warnings[0]
    other = write_cohort(tmp_path / "other", range(100, 108), lacking=[100])
    assert sweeps.evaluate("cleaned", other, workspace=workspace).metrics["auroc"].value > 0.9
    path = save_as("mat", tmp_path / "few", signal_of(101, True)[2:], NAMES[2:], RATE)
    with pytest.raises(sweeps.Refused, match=r"2 bad, flat or missing electrodes of 6 \(Fp1, Fp2\), and at most 25%"):
        sweeps.predict("cleaned", path, workspace=workspace)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"steps": ["mine.py:fails"]}, r"s0.mat: data.steps: mine.py:fails failed: mine.py, line 6, in fails: ZeroDiv"),
        ({"steps": [{"kind": "mine.py:unmix", "shar": 1}]}, "has no argument shar. Did you mean share"),
        ({"steps": ["ica"]}, "data.steps: each step must name a function"),
        ({"channels": {"choice": [None, ["Cz"]]}}, "is missing the channels Cz"),
        ({"channels": {"choice": [["C3"], []]}}, "one of the options is empty"),
        ({"channels": {"choice": [["C3"], NAMES]}, "reference": "average"}, "turns the single channel C3 into zeros"),
        ({"reject_uv": "Auto"}, "Give an amplitude in µV, as in 200, or auto"),
    ],
)
def test_what_cannot_work_is_refused_before_the_first_trial(data, workspace, without_ray, tmp_path, settings, message):
    (tmp_path / "mine.py").write_text(STEP)
    with pytest.raises(sweeps.Refused, match=message):
        sweeps.run(write_spec(tmp_path, spec_of(data | settings)), workspace=workspace)
    assert not without_ray


def test_a_cache_that_would_not_fit_is_refused_with_its_size(data, workspace, without_ray, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=500_000))
    spec = spec_of(data, features={"kind": "bands", "bands": ["theta", "alpha"]}, model={"kind": "power_net"})
    # 60 recordings x 2 bands x 6 channels x 256 samples x 4 bytes
    with pytest.raises(sweeps.Refused, match=r"need 0.000737 GB more.*0.0005 GB free.*precision: float16 halves"):
        sweeps.run(spec, workspace=workspace)
    sweeps.run(spec, overrides={"features.precision": "float16", "train.epochs": 1}, workspace=workspace)
    assert 368_640 < sum(path.stat().st_size for path in workspace.glob("cache/features/*/bands-*")) < 390_000
