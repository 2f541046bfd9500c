"""What is registered is what was scored, for models, files and weights that the user brings."""

import pickle
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import torch
from mlflow.artifacts import download_artifacts

import sweeps
from eegsweep_settings import user_files
from sweeps.trials.context import Context
from tests.sweeping import client_of, invoke, ledger_of, small_spec

OWN = """
import pytorch_lightning as pl
import torch
import yaml
from torch import nn

class Projected(nn.Module):
    def __init__(self, n_outputs, weights):
        super().__init__()
        self.projection, self.layer = torch.load(weights), nn.LazyLinear(n_outputs)

    def forward(self, x):
        return self.layer(x.flatten(1) * self.projection)

class Plain(pl.LightningModule):
    gain = 0.0

    def __init__(self, n_outputs):
        super().__init__()
        self.layer = nn.LazyLinear(n_outputs)

    def forward(self, x):
        return self.layer(x.flatten(1)) * self.gain

class InAttribute(Plain):
    def on_train_start(self):
        self.gain = 1.0

class InClass(Plain):
    def on_train_start(self):
        type(self).gain = 1.0

class ByBatch(Plain):
    def forward(self, x):
        return 5 * self.layer((x - x.mean(0)).flatten(1))

class Broken(Plain):
    def on_train_start(self):
        {}["absent"]

from datamodules import EEGDataModule

class Listing(EEGDataModule):
    def recordings(self):
        return open("absent.csv")
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, without_ray):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(OWN)
    return tmp_path


def spec_of(name, **arguments):
    return small_spec(
        features={"kind": "band_power", "bands": "beta"},
        model={"kind": f"own.py:{name}", **arguments},
        train={"epochs": 3, "lr": 0.1},
        validation={"folds": 2},
        resources={"reuse_folds": True},
    )


def forget_files():
    """As in a new process."""
    shutil.rmtree(user_files._own_folder())
    user_files._homes.clear()


def test_a_model_that_would_not_predict_as_it_was_scored_is_not_registered(workspace):
    refusals = {
        "InAttribute": "predicts differently from the refit",
        "InClass": "predicts differently from the refit",
        "ByBatch": "with the other windows in its batch",
        "Plain": r"gives every subject the same answer \(0.5, 0.5\)",
    }
    kinds = [f"own.py:{name}" for name in ("Plain", "InAttribute", "InClass", "ByBatch", "Broken")]
    sweeps.run(spec_of("Plain") | {"model": {"kind": {"choice": kinds}}}, workspace=workspace)
    trials = {trial.config.model["kind"][7:]: trial for trial in ledger_of(workspace).trials.values()}
    for name, message in refusals.items():
        with pytest.raises(sweeps.Refused, match=message):
            sweeps.promote("small", "m", trial=trials[name].number, force=True, workspace=workspace)
    assert not client_of(workspace).search_registered_models()
    assert trials["Broken"].error == "own.py, line 39, in on_train_start: KeyError: 'absent'"


def test_a_failure_outside_training_names_the_users_line(workspace):
    with pytest.raises(sweeps.Refused, match=r"own.py, line 45, in recordings: FileNotFoundError"):
        sweeps.run(spec_of("Plain") | {"data": {"dataset": "own.py:Listing", "path": "."}}, workspace=workspace)


def test_a_file_that_a_setting_names_is_part_of_the_configuration(folder, workspace, without_ray):
    spec, file = spec_of("Projected", weights="encoder.pt"), folder / "encoder.pt"
    torch.save(torch.ones(4), file)
    score = sweeps.run(spec, workspace=workspace).trials[0].score
    assert score > 0.8

    (folder / "same.yaml").write_text(str(spec | {"name": "same"}))
    told = invoke("run", "same.yaml", "--workspace", workspace).stderr
    assert "Reusing finished folds from the sweep small" in " ".join(told.split()) and len(without_ray) == 1

    torch.save(torch.zeros(4), file)
    with pytest.raises(sweeps.Refused, match=r"\n  encoder.pt was edited"):
        sweeps.run(spec, workspace=workspace)
    replaced = sweeps.run(spec | {"name": "replaced"}, workspace=workspace).trials[0]
    assert replaced.folds_reused == 0 and replaced.score < 0.7

    file.unlink()
    forget_files()
    assert sweeps.run(spec, workspace=workspace).trials[0].score == score
    plan = ledger_of(workspace).plan
    for_a_worker = pickle.dumps(Context({"": plan}, workspace))
    forget_files()
    pickle.loads(for_a_worker)
    assert torch.load(user_files.located("encoder.pt", plan.code)).sum() == 4

    sweeps.promote("small", "m", force=True, workspace=workspace)
    shutil.rmtree(workspace / "sweeps")
    forget_files()
    recordings = [checked.recording for checked in plan.cohort.recordings]
    answers = sweeps.predict("m", [recording.path for recording in recordings], workspace=workspace)
    assert (
        np.mean([answer.label == recording.label for answer, recording in zip(answers, recordings, strict=True)]) > 0.8
    )

    model = folder / "model"
    download_artifacts(client_of(workspace).get_model_version("m", "1").source, dst_path=str(model))
    (listing,) = model.rglob("requirements.txt")
    lines = listing.read_text().splitlines()
    assert any(line.lower().startswith("pyyaml==") for line in lines)
    # pip takes eegsweep from the model's folder, though another place offers a later build of that name and version.
    own, (wheel,) = [line for line in lines if "eegsweep" in line], listing.parent.glob("*.whl")
    with zipfile.ZipFile(folder / wheel.name.replace("-py3", "-9-py3"), "w"):
        pass
    pip = [sys.executable, "-m", "pip", "install", "--no-index", "--no-deps", "--no-compile", "-f", folder]
    subprocess.run([*pip, "--target", folder / "site", *own], cwd=listing.parent, check=True, capture_output=True)
    assert (folder / "site" / "sweeps" / "recipes" / "demo.yaml").is_file()
