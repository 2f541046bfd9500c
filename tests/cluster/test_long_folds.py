"""Folds that are shared between processes or cut short, under the command and an embedded Ray."""

import os
import signal
from contextlib import suppress

import numpy as np
import psutil
import pytest

import sweeps
from sweeps.ledger.leaderboard import Leaderboard
from tests.sweeping import ledger_of, small_spec, start, still_running, wait_until, write_spec

pytestmark = pytest.mark.cluster

# It notes each training step, and is slow for as long as a file says so.
MODEL = """
import os, pathlib, time
import torch

class Net(torch.nn.Module):
    def __init__(self, n_chans, n_outputs, folder, dropout=0.0):
        super().__init__()
        self.conv, self.dropout = torch.nn.Conv1d(n_chans, 4, 5), torch.nn.Dropout(dropout)
        self.output, self.folder = torch.nn.Linear(4, n_outputs), pathlib.Path(folder)

    def forward(self, x):
        if self.training:
            rank = torch.distributed.get_rank() if torch.distributed.is_initialized() else 0
            with (self.folder / f"steps-of-rank-{rank}").open("a") as steps:
                print(os.getpid(), file=steps)
            time.sleep(0.25 * (self.folder / "slow").exists())
        return self.output(self.dropout(self.conv(x).square().mean(2).log1p()))
"""


def spec_in(folder, name, dropout=0.0, **resources):
    """A fold trains on 48 windows and validates on 12, so a last batch holds one window."""
    (folder / "net.py").write_text(MODEL)
    spec = small_spec(
        name=name,
        features={"kind": "bands", "bands": "beta"},
        model={"kind": "net.py:Net", "folder": str(folder), "dropout": dropout},
        train={"epochs": 20, "batch_size": 47, "lr": 0.01, "patience": 20, "schedule": "cosine"},
        validation={"folds": 2},
        resources=resources,
    )
    return write_spec(folder, spec)


def steps(folder, rank=0):
    """The process of each step so far."""
    path = folder / f"steps-of-rank-{rank}"
    return list(map(int, path.read_text().split())) if path.exists() else []


def predictions(workspace, name):
    ledger = ledger_of(workspace, name)
    return ledger.predictions(Leaderboard(ledger).best().key)


def undisturbed(folder, workspace, dropout=0.0, **resources):
    """Its predictions and its count of steps."""
    sweeps.run(spec_in(folder, "alone", dropout, **resources), workspace=workspace)
    count = len(steps(folder))
    (folder / "steps-of-rank-0").unlink()
    return predictions(workspace, "alone"), count


def test_two_processes_predict_as_one_does_though_ranks_die_and_hang(tmp_path, workspace, without_ray):
    expected, _ = undisturbed(tmp_path, workspace)
    (tmp_path / "slow").touch()
    spec = spec_in(tmp_path, "shared", devices=2, checkpoint_minutes=0.005, hang_minutes=0.25)
    process = start("run", spec, "--workspace", workspace)
    victims = []
    for rank, blow in ((1, signal.SIGKILL), (1, signal.SIGSTOP), (0, signal.SIGSTOP)):
        wait_until(lambda: len(set(steps(tmp_path, 1))) > len(victims), process)
        before = len(steps(tmp_path, 1))
        wait_until(lambda before=before: len(steps(tmp_path, 1)) >= before + 6, process)
        victims.append(psutil.Process(steps(tmp_path, rank)[-1]))
        victims[-1].send_signal(blow)
    (tmp_path / "slow").unlink()
    _, errors = process.communicate()
    assert process.returncode == 0, errors
    assert not still_running(victims)

    found = predictions(workspace, "shared")
    assert found[["recording", "start_seconds"]].equals(expected[["recording", "start_seconds"]])
    np.testing.assert_allclose(found["p_patient"], expected["p_patient"], atol=1e-4)
    assert expected["p_patient"].std() > 0.05

    ranks_before = set(steps(tmp_path, 1))
    promoting = start("promote", "shared", "--as", "shared", "--force", "--workspace", workspace)
    _, errors = promoting.communicate()
    assert promoting.returncode == 0, errors
    assert set(steps(tmp_path, 1)) > ranks_before


def test_a_sweep_that_is_ended_within_a_fold_goes_on_from_there(tmp_path, workspace, without_ray):
    """Every run has two cores: another count of threads would add in another order."""
    expected, count = undisturbed(tmp_path, workspace, dropout=0.3, cpus=2)
    (tmp_path / "slow").touch()

    def run_for_some_steps(checkpoint_minutes):
        before = len(steps(tmp_path))
        spec = spec_in(tmp_path, "cut", 0.3, cpus=2, checkpoint_minutes=checkpoint_minutes)
        process = start("run", spec, "--workspace", workspace)
        wait_until(lambda: len(steps(tmp_path)) >= before + 14, process)
        return process

    # Only the signal can have caused these checkpoints: the worker's own, then its driver's.
    process = run_for_some_steps(checkpoint_minutes=10)
    first_worker = steps(tmp_path)[-1]
    os.kill(first_worker, signal.SIGTERM)
    wait_until(lambda: steps(tmp_path)[-1] != first_worker, process)
    process.terminate()
    assert (process.communicate(), process.returncode)[1] == 130
    assert list(workspace.rglob("fold-0.ckpt"))

    process = run_for_some_steps(checkpoint_minutes=0.01)
    worker = psutil.Process(steps(tmp_path)[-1])
    process.kill()
    worker.kill()
    process.communicate()
    (tmp_path / "slow").unlink()
    sweeps.run(spec_in(tmp_path, "cut", 0.3, cpus=2), workspace=workspace)

    assert predictions(workspace, "cut").equals(expected)
    # An interval holds up to four steps. A worker takes a few more before it notices each end.
    assert len(steps(tmp_path)) - count <= 12
    assert not list(workspace.rglob("*.ckpt"))


def test_sigterm_to_every_process_saves_the_fold_and_says_how_to_resume(tmp_path, workspace):
    """`timeout` signals the whole process group, and systemd signals every process of a service."""
    (tmp_path / "slow").touch()
    process = start("run", spec_in(tmp_path, "all", cpus=2), "--workspace", workspace)
    wait_until(lambda: len(steps(tmp_path)) >= 14, process)
    family = psutil.Process(process.pid).children(recursive=True)
    for member in (process, *family):
        with suppress(psutil.NoSuchProcess):
            member.terminate()
    _, errors = process.communicate()
    assert (process.returncode, "To resume" in errors, "GCS" in errors) == (130, True, False), errors
    assert list(workspace.rglob("fold-0.ckpt"))
    wait_until(lambda: not still_running(family), seconds=30)
