"""`explain` against effects that were planted where it cannot see."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import sweeps
from sweeps.explaining.shares import class_mean
from sweeps.tasks.classify import Classify
from tests.formats import save_as
from tests.sweeping import invoke, small_spec

pytestmark = pytest.mark.usefixtures("without_ray")
CHANNELS, RATE = ["Fp1", "Fp2", "C3", "C4", "O1", "O2"], 64
NET = """
import torch

class Net(torch.nn.Module):
    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.output = torch.nn.Linear(n_chans, n_outputs)

    def forward(self, x):
        return self.output(x.var(2).log())
"""


@pytest.fixture(autouse=True)
def few_orders(monkeypatch):
    monkeypatch.setattr("sweeps.explaining.probing._ORDERS_IN_ALL", 120)


def cohort(folder, rhythm_uv):
    """Patients have one 10 Hz rhythm on both O1 and O2, so that either alone would give a perfect score."""
    generator, rows = np.random.default_rng(0), ["path,subject,label"]
    for subject in range(30):
        signal = generator.normal(0, 10, (len(CHANNELS), 4 * RATE))
        signal[4:] += rhythm_uv * (subject % 2) * np.sin(2 * np.pi * 10 * np.arange(4 * RATE) / RATE + subject)
        file = save_as("edf", folder / f"s{subject}", signal, CHANNELS, RATE)
        rows.append(f"{file.name},s{subject},{('control', 'patient')[subject % 2]}")
    (folder / "cohort.csv").write_text("\n".join(rows))
    return {"dataset": "manifest", "path": str(folder / "cohort.csv"), "window_seconds": 2}


def explained(workspace, data, **sections):
    sections = {"features": {"kind": "band_power", "bands": ["alpha", "beta"]}} | sections
    sweeps.run(small_spec(data=data, validation={"folds": 2}, **sections), workspace=workspace)
    return sweeps.explain("small", workspace=workspace)


@pytest.mark.parametrize("model", ["linear", "the user's"])
def test_the_planted_band_and_electrodes_lead_though_the_score_is_perfect(model, workspace, tmp_path, monkeypatch):
    (tmp_path / "net.py").write_text(NET)
    monkeypatch.chdir(tmp_path)
    own = {"model": {"kind": "net.py:Net"}, "features": {"kind": "raw"}, "train": {"epochs": 20, "lr": 0.1}}
    found = explained(workspace, cohort(tmp_path, 25), **({} if model == "linear" else own))
    assert found.score == 1
    assert found.stand_out["bands"] == ["alpha"]
    assert set(found.stand_out["channels"]) == set(list(found.channels)[:2]) == {"O1", "O2"}
    assert sum(found.channels.values()) == pytest.approx(0.5, abs=0.1)
    assert "<svg" in (workspace / "sweeps" / "small" / "explanation.svg").read_text()


def test_with_no_effect_nothing_stands_out(workspace, tmp_path):
    assert explained(workspace, cohort(tmp_path, 0)).stand_out == {"bands": [], "channels": []}


def test_the_score_that_is_shared_out_is_the_auroc():
    generator = np.random.default_rng(0)
    labels, probabilities = np.arange(30) % 3, generator.dirichlet(np.ones(3), 30).round(1)
    expected = np.mean([roc_auc_score(labels == label, probabilities[:, label]) for label in range(3)])
    contributions = Classify(None, None).contributions(probabilities, labels, probabilities)
    assert class_mean(contributions, labels) == pytest.approx(expected)


def test_a_winner_with_one_wide_band_is_explained_by_the_usual_ones(workspace, tmp_path):
    features = {"kind": "spectrum", "logarithm": True, "bands": "1-30", "resolution_hz": 2}
    assert explained(workspace, cohort(tmp_path, 25), features=features).stand_out["bands"] == ["alpha"]


def test_the_planted_markers_stand_out_in_their_direction(tmp_path, workspace, monkeypatch):
    """More alpha lowers the ratio of theta to alpha, and leaves that of theta to beta alone."""
    features = {"kind": "markers", "groups": "ratios", "high_hz": 30, "pool": "recording"}
    sweeps.run(small_spec(data=cohort(tmp_path, 20), features=features, validation={"folds": 2}), workspace=workspace)
    found = sweeps.explain("small", workspace=workspace)
    monkeypatch.setattr("sweeps.explaining.explanation.explain_sweep", lambda *_: found)
    shown = invoke("explain", "small", "--workspace", workspace).stdout
    assert "Trial 0 is the best trial that uses clinical markers, and is part of the winner" in shown
    assert found.stand_out["markers"] == ["theta_alpha_ratio"]
    assert sum(found.markers.values()) == pytest.approx(found.markers_score - 0.5, abs=0.1)
    direction = found.directions["theta_alpha_ratio"]
    assert direction.towards == "control" and direction.medians["control"] > direction.medians["patient"] + 0.2
