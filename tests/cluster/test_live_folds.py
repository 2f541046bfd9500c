"""A slow fold under the command and an embedded Ray, watched in MLflow and from another terminal, and then killed."""

import pytest

from sweeps.ledger.fits import Fit
from tests.sweeping import client_of, invoke_json, ledger_of, runs_of, small_spec, start, wait_until, write_spec

pytestmark = pytest.mark.cluster
EPOCHS = 8
# It trains only as many steps as a file allows, and never to the same values twice.
MODEL = """
import pathlib, random, time
import torch

class Net(torch.nn.Module):
    def __init__(self, n_chans, n_times, n_outputs, folder):
        super().__init__()
        self.layer = torch.nn.Linear(n_chans * n_times, n_outputs)
        self.gate, self.steps = pathlib.Path(folder, "gate"), 0

    def forward(self, x):
        self.steps += self.training
        while self.steps > int(self.gate.read_text() or 0):
            time.sleep(0.05)
        return self.layer(x.flatten(1)) * (1 + random.SystemRandom().random())
"""


def test_a_curve_grows_before_its_fold_ends_and_a_kill_doubles_nothing(tmp_path, workspace):
    gate, client = tmp_path / "gate", client_of(workspace)
    (tmp_path / "net.py").write_text(MODEL)
    spec = small_spec(
        features={"bands": "beta"},
        model={"kind": "net.py:Net", "folder": str(tmp_path)},  # A file that a setting names would be copied.
        train={"epochs": EPOCHS, "batch_size": 1000},  # One step is one epoch.
        validation={"folds": 2},
    )
    arguments = ("run", write_spec(tmp_path, spec), "--workspace", workspace)

    def losses(run):
        return sorted((point.step, point.value) for point in client.get_metric_history(run.info.run_id, "train_loss"))

    def running_with(epochs):
        folds = runs_of(workspace, "fold") if client.get_experiment_by_name("small") else []
        return [run for run in folds if run.info.status == "RUNNING" and len(losses(run)) == epochs]

    gate.write_text("3")
    process = start(*arguments)
    try:
        wait_until(lambda: running_with(3), process)
        gate.write_text("5")
        wait_until(lambda: running_with(5), process)
        assert running_with(5)[0].data.metrics["system/memory_mb"] > 50
        assert not list(workspace.glob("sweeps/small/folds/*/fold-*.parquet"))
        status = invoke_json("status", "--workspace", workspace)
        assert (status["state"], status["running"][0]["trial"]) == ("running", 0)
    finally:
        process.kill()
        gate.write_text("1000")
        process.communicate()
    assert invoke_json("status", "--workspace", workspace)["state"] == "stopped"

    process = start(*arguments)
    _, err = process.communicate()
    assert process.returncode == 0, err
    for kind, count in (("trial", 1), ("fold", 2), ("summary", 1)):
        assert [run.info.status for run in runs_of(workspace, kind)] == ["FINISHED"] * count
    ledger = ledger_of(workspace)
    for run in runs_of(workspace, "fold"):
        curve = ledger.info(ledger.trials[0].key, Fit(int(run.data.tags["eegsweep.fold"]))).curves["train_loss"]
        assert losses(run) == list(enumerate(curve, start=1))
        assert len(curve) == EPOCHS
