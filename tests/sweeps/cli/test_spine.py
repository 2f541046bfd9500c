"""The whole way on the real components: the command, Ray Tune, MLflow, the registry and a served model."""

import json
import subprocess
import sys
import urllib.error
import urllib.request

import numpy as np
import pandas as pd
import psutil
import pytest
from sklearn import metrics as sk

import sweeps
from datamodules.readers import open_signal
from tests.servers import free_port
from tests.sweeping import COMMAND, client_of, runs_of, small_spec, start, wait_until, write_spec

pytestmark = pytest.mark.xdist_group("spine")
SPEC = small_spec(
    features={"kind": "bands", "bands": {"subsets": ["theta", "alpha", "beta"]}},
    model={
        "kind": "rect_cnn",
        "depth": {"int": [1, 2]},
        "kernels": {"each": ["3x3", "5x1"]},
        "pooling": "4x1",
        "filters": 4,
        "dense": 8,
    },
    train={"epochs": 3, "batch_size": 16, "lr": {"log": [3e-3, 1e-2]}},
    search={"sampler": "tpe", "trials": 10, "prune": True},
)


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    """One spec under two names, started at once in a workspace that does not exist yet."""
    folder = tmp_path_factory.mktemp("spine")
    (folder / "sweeps").mkdir()  # The user's own folder of specs must not hide the package of that name.
    spec = write_spec(folder / "sweeps", SPEC)
    running = [start("run", spec, "--set", f"name={name}", "--json", cwd=folder) for name in ("small", "twin")]
    outputs = [process.communicate() for process in running]
    assert [process.returncode for process in running] == [0, 0], outputs
    return folder / "eegsweep-runs", [json.loads(out) for out, _ in outputs], outputs[0][1]


def test_one_seed_gives_one_result(twins):
    first, second = (
        [{key: value for key, value in trial.items() if key != "run_id"} for trial in results["trials"]]
        for results in twins[1]
    )
    assert len(first) == 10
    assert first == second
    assert twins[1][0]["estimate"] == twins[1][1]["estimate"]


def test_standard_error_has_progress_and_next_steps_and_no_banner(twins):
    lines = [line for line in twins[2].splitlines() if line]
    waits = [line for line in lines if line.endswith("...")]
    assert "Loading PyTorch and Ray..." in waits
    advice = lines.pop(lines.index("Next:") - 1)
    assert advice.startswith("Before you promote the winner, audit it.")
    assert [line for line in lines if not line.startswith(("small: ", "Next:", "  eegsweep "))] == waits
    assert any("left" in line and "best auroc" in line for line in lines)


def expected_metrics(truth, p):
    called = p > 0.5
    return {
        "accuracy": sk.accuracy_score(truth, called),
        "balanced_accuracy": sk.balanced_accuracy_score(truth, called),
        "sensitivity": sk.recall_score(truth, called),
        "specificity": sk.recall_score(~truth, ~called),
        "precision": sk.precision_score(truth, called, zero_division=0),
        "f1": sk.f1_score(truth, called),
        "auroc": sk.roc_auc_score(truth, p),
    }


def check_logged(run, predictions):
    subjects = predictions.groupby(["subject", "label"], as_index=False)["p_patient"].mean()
    for prefix, table in (("", subjects), ("window_", predictions)):
        for name, value in expected_metrics(table["label"] == "patient", table["p_patient"]).items():
            assert run.data.metrics[prefix + name] == pytest.approx(value), prefix + name


def test_mlflow_holds_every_fold_and_its_metrics_are_scikit_learns(twins, tmp_path):
    workspace, (results, _), _ = twins
    client = client_of(workspace)
    folds = [run for run in runs_of(workspace, "fold") if run.info.status != "KILLED"]  # Those were pruned midway.
    assert len(runs_of(workspace, "summary")) == 1
    assert len(folds) == sum(trial["folds_done"] for trial in results["trials"])
    for trial in results["trials"]:
        run, pooled = client.get_run(trial["run_id"]), []
        assert run.info.status == {"complete": "FINISHED", "pruned": "KILLED"}[trial["state"]]
        assert "mlflow.parentRunId" not in run.data.tags
        assert run.data.tags["mlflow.source.name"].endswith("small.yaml")
        assert {"seed", "data.fingerprint", "train.lr", "features.bands"} <= set(run.data.params)
        assert run.data.tags["version.torch"]
        for fold in (fold for fold in folds if fold.data.tags["mlflow.parentRunId"] == trial["run_id"]):
            files = client.download_artifacts(fold.info.run_id, "", str(tmp_path))
            predictions = pd.read_parquet(f"{files}/predictions.parquet")
            split = json.loads((tmp_path / files / "split.json").read_text())
            assert sorted(set(predictions["subject"])) == split["test"]
            assert not set(split["test"]) & set(split["train"])
            assert len(client.get_metric_history(fold.info.run_id, "train_loss")) == 3
            check_logged(fold, predictions)
            pooled.append(predictions)
        if trial["state"] == "complete":
            check_logged(run, pd.concat(pooled))
            assert trial["score"] == run.data.metrics["auroc"]


@pytest.fixture(scope="module")
def promoted(twins):
    workspace = twins[0]
    sweeps.promote("small", "m", force=True, workspace=workspace)
    file = next(workspace.glob("simulated/*/s002.edf"))
    signal = open_signal(file)
    frame = pd.DataFrame(signal.read(range(4), 0, signal.samples).T, columns=signal.channels)
    return workspace, frame, sweeps.predict("m", file, workspace=workspace)[0].probabilities["patient"]


LOAD = """
import sys, mlflow, pandas
mlflow.set_tracking_uri(sys.argv[1])
model, frame = mlflow.pyfunc.load_model("models:/m@champion"), pandas.read_parquet(sys.argv[2])
print(*(model.predict(frame, params={"sfreq": 128})["p_patient"][0] for _ in range(3)))
"""


def test_the_model_loads_in_a_new_process_with_no_pickle_and_gives_the_same_probabilities(promoted, tmp_path):
    workspace, frame, expected = promoted
    frame.iloc[:, ::-1].to_parquet(tmp_path / "eeg.parquet")
    command = [sys.executable, "-c", LOAD, f"sqlite:///{workspace}/mlflow.db", "eeg.parquet"]
    found = subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True).stdout.split()
    assert len(set(found)) == 1
    assert float(found[0]) == pytest.approx(expected, abs=1e-6)
    (model,) = workspace.glob("artifacts/small/*/artifacts/promoted-*/model")
    (wheel,) = model.glob("eegsweep-*.whl")  # Its own source, for pip.
    suffixes = {file.suffix for file in model.rglob("*") if file != wheel}
    assert suffixes <= {
        "",
        ".json",
        ".md",
        ".safetensors",
        ".txt",
        ".yaml",
    }


def ask(port, path, body=None):
    request = urllib.request.Request(
        f"http://127.0.0.1:{port}{path}", body and json.dumps(body).encode(), {"Content-Type": "application/json"}
    )
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return None, ""


def test_the_model_is_served_over_http_and_takes_no_path(promoted, monkeypatch, tmp_path):
    workspace, frame, expected = promoted
    port, programs = free_port(), COMMAND.rpartition("/")[0]
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{workspace}/mlflow.db")
    monkeypatch.setenv("PATH", programs, prepend=":")
    command = ["mlflow", "models", "serve", "-m", "models:/m@champion", "--env-manager", "local", "-p", str(port)]
    server = psutil.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        wait_until(lambda: ask(port, "/ping")[0] == 200, server)
        body = {"dataframe_split": frame.astype(float).to_dict("split", index=False), "params": {"sfreq": 128}}
        status, text = ask(port, "/invocations", body)
        assert status == 200, text
        np.testing.assert_allclose(json.loads(text)["predictions"][0]["p_patient"], expected, atol=1e-6)
        status, text = ask(port, "/invocations", body | {"params": {}})
        assert (status, "sampling rate" in text) == (400, True)
        path = str(next(workspace.glob("simulated/*/s002.edf")))
        status, text = ask(port, "/invocations", {"dataframe_records": [{"path": path}], "params": {"sfreq": 128}})
        assert (status, "microvolts" in text) == (400, True)
    finally:
        for process in (*server.children(recursive=True), server):
            process.kill()


def test_help_imports_none_of_the_large_libraries():
    code = "import sys, sweeps.cli.main; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout.split()
    assert not {"numpy", "torch", "ray", "mlflow", "pydantic", "pandas"} & set(loaded)
