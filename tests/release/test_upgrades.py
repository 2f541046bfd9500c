"""What a release stored opens in every later one. The fixtures are never made again."""

import json
import tarfile

import pytest

import sweeps
from tests.release.archive import FIXTURES
from tests.sweeping import invoke, runs_of


@pytest.fixture(params=[1, 2, 3])
def stored(tmp_path, request):
    with tarfile.open(FIXTURES / f"workspace-format-{request.param}.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / "workspace", json.loads((tmp_path / "expected.json").read_text())


def test_its_sweeps_and_runs_open_whole(stored):
    workspace, expected = stored
    for name, then in expected["results"].items():
        now = sweeps.results(name, workspace=workspace)
        # The estimate and the ties are computed anew, by methods corrected since. What was stored is exact.
        assert (now.best, now.estimate.value) == (then["best"], pytest.approx(then["estimate"]["value"], abs=0.02))
        stored_trials = [{key: one[key] for key in one.keys() - {"tied_with_best"}} for one in then["trials"]]
        assert [trial.model_dump(include=set(stored_trials[0])) for trial in now.trials] == stored_trials
        assert {run.info.run_id for run in runs_of(workspace, "trial", name)} == {t["run_id"] for t in then["trials"]}
    assert invoke("compare", "linear", "cnn/1", "--workspace", workspace).exit_code == 0


def test_its_models_predict_as_they_did(stored, tmp_path):
    workspace, expected = stored
    for model, p_patient in expected["p_patient"].items():
        (answer,) = sweeps.predict(model, tmp_path / "eeg" / "s002.edf", workspace=workspace)
        assert answer.probabilities["patient"] == pytest.approx(p_patient, abs=1e-4)
    for model, interval in expected.get("value", {}).items():
        (answer,) = sweeps.predict(model, tmp_path / "eeg" / "s002.edf", workspace=workspace)
        assert [answer.value, answer.low, answer.high] == pytest.approx(interval, abs=1e-2)


def test_its_sweep_resumes_with_nothing_left_to_train(stored, tmp_path, without_ray, monkeypatch):
    workspace, expected = stored
    # The stored MLflow runs name the folder where they were made, so this goes to a store of its own.
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path / 'other.db'}")
    results = sweeps.run(expected["spec"], data=tmp_path / "eeg", workspace=workspace)
    assert [trial.score for trial in results.trials] == [t["score"] for t in expected["results"]["small"]["trials"]]
    assert without_ray == []
