import numpy as np
import pytest
import torch

import sweeps
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.trials import cards
from tests.sweeping import ledger_of, runs_of, small_spec, write_spec

LINEAR_NETWORK = """
import torch

class Net(torch.nn.Module):
    def __init__(self, n_chans, n_times, n_outputs):
        super().__init__()
        self.layer = torch.nn.Linear(n_chans * n_times, n_outputs)

    def forward(self, x):
        return self.layer(x.flatten(1))
"""


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine on which no kernel runs")
def test_a_card_that_is_counted_but_runs_no_kernel_is_a_fault_and_no_card_is_none(monkeypatch):
    assert cards.card_fault() is None
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    assert "cannot run on card 0" in cards.card_fault()


@pytest.mark.parametrize(
    ("message", "is_fault"),
    [
        ("CUDA error: no kernel image is available for execution on the device\nCUDA kernel errors might...", True),
        ("The NVIDIA driver on your system is too old (found version 12040).", True),
        ("CUDA error: out of memory", False),
        ("CUDA error: CUDA-capable device(s) is/are busy or unavailable", False),
    ],
)
def test_every_card_is_tried_and_one_that_is_only_in_use_passes(monkeypatch, message, is_fault):
    def run_kernel(card):
        if card == 1:
            raise RuntimeError(message)

    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(cards, "_run_kernel", run_kernel)
    fault = cards.card_fault()
    assert (fault is not None) == is_fault
    if is_fault:
        assert f"card 1: {message[:40]}" in fault and "\n" not in fault


@pytest.mark.cuda
@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_this_machine_s_cards_work():
    assert cards.card_fault() is None


@pytest.mark.cuda
@pytest.mark.skipif(torch.cuda.device_count() < 2, reason="needs two GPUs")
def test_two_cards_train_a_fold_as_one_does(tmp_path, workspace):
    (tmp_path / "net.py").write_text(LINEAR_NETWORK)
    probabilities = []
    for count in (1, 2):
        name = f"cards-{count}"
        spec = small_spec(
            name=name,
            features={"bands": "beta"},
            model={"kind": "net.py:Net"},
            train={"epochs": 10, "batch_size": 25, "lr": 0.01, "precision": "32"},
            resources={"gpus": count},
        )
        sweeps.run(write_spec(tmp_path, spec), workspace=workspace)
        ledger = ledger_of(workspace, name)
        probabilities.append(ledger.predictions(Leaderboard(ledger).best().key)["p_patient"])
        for run in runs_of(workspace, "fold", name):
            assert run.data.tags["eegsweep.device"] == "cuda"
            assert len(set(run.data.tags["eegsweep.cuda_visible_devices"].split(","))) == count
    np.testing.assert_allclose(*probabilities, atol=1e-4)
