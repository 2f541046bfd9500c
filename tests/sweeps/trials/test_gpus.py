"""GPUs that are faulty, shared or absent. The stand-ins behave as PyTorch's and Ray's source says."""

import logging
import os
from contextlib import ExitStack, nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import sweeps
from infra import ray_session
from infra.errors import InfraError
from infra.resources import Request
from infra.workspace import Workspace
from sweeps.ledger.fits import Fit
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.search import session
from sweeps.search.planning import check_sweep
from sweeps.search.preview import preview
from sweeps.spec.loading import load
from sweeps.trials import gpus, watching, worker
from sweeps.trials.messages import WorkOrder
from tests.sweeping import ledger_of, runs_of, small_spec, write_spec

NETWORK = {"model": {"kind": "eegnet", "temporal_filters": 2, "kernel": 8}, "features": {"kind": "raw"}}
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
def test_a_gpu_that_is_counted_but_runs_no_kernel_is_a_fault_and_no_gpu_is_none(monkeypatch):
    assert gpus.gpu_fault() is None
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    assert "cannot run on GPU 0" in gpus.gpu_fault()


@pytest.mark.parametrize(
    ("message", "is_fault"),
    [
        ("CUDA error: no kernel image is available for execution on the device\nCUDA kernel errors might...", True),
        ("The NVIDIA driver on your system is too old (found version 12040).", True),
        ("CUDA error: out of memory", False),
        ("CUDA error: CUDA-capable device(s) is/are busy or unavailable", False),
    ],
)
def test_every_gpu_is_tried_and_one_that_is_only_in_use_passes(monkeypatch, message, is_fault):
    def run_kernel(gpu):
        if gpu == 1:
            raise RuntimeError(message)

    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(gpus, "_run_kernel", run_kernel)
    fault = gpus.gpu_fault()
    assert (fault is not None) == is_fault
    if is_fault:
        assert f"GPU 1: {message[:40]}" in fault and "\n" not in fault


def test_a_rank_checks_only_its_own_gpu(monkeypatch):
    tried = []
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 3)
    monkeypatch.setattr(gpus, "_run_kernel", tried.append)
    assert (gpus.gpu_fault(1), tried) == (None, [1])


def test_fits_on_the_cpu_work_beside_an_old_driver_and_leave_the_session_its_gpus(workspace, without_ray, monkeypatch):
    def too_old(*_):
        raise RuntimeError("The NVIDIA driver on your system is too old (found version 12040).")

    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda.random, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda.random, "_lazy_init", too_old)  # Lightning saves the random state.
    monkeypatch.setattr(torch._C, "_accelerator_getAccelerator", lambda: torch.device("cuda"))
    monkeypatch.setattr(torch.accelerator, "current_stream", too_old)  # An optimizer's step looks at the stream.
    spec = small_spec(**NETWORK, train={"epochs": 1}, validation={"folds": 2})
    assert preview(load(spec), Workspace(workspace), None).timed_on == "CPU"
    assert [trial.state for trial in sweeps.run(spec, workspace=workspace).trials] == ["complete"]
    assert torch.cuda.is_available() and os.environ["CUDA_VISIBLE_DEVICES"] == "0"


@pytest.fixture
def start_session(tmp_path, monkeypatch):
    """Ray counts one GPU, as it does on Apple Silicon too. PyTorch finds as many as the test says."""

    def start(*, pytorch_finds, gpus, embedded=True):
        node = ray_session.Node("id", "host", {"CPU": 8, "GPU": 1})
        monkeypatch.setattr(ray_session, "_live_nodes", lambda: [node])
        monkeypatch.setattr(ray_session, "_call_on", lambda _, check, **__: {node: check()})
        monkeypatch.setattr(session, "ray_session", lambda *_, **__: nullcontext(ray_session.Cluster(embedded)))
        monkeypatch.setattr(torch.cuda, "device_count", lambda: pytorch_finds)
        plan = check_sweep(load(small_spec(resources={"gpus": gpus})), Workspace(tmp_path)).plan
        warnings = []
        monkeypatch.setattr(logging.getLogger("eegsweep"), "warning", lambda text, *_: warnings.append(text))
        assert session.Session(Workspace(tmp_path), plan, None, ExitStack()).cluster
        return " ".join(warnings)

    return start


@pytest.mark.parametrize("embedded", [True, False])
@pytest.mark.parametrize("pytorch_finds", [0, 1])
def test_gpus_are_advised_only_if_pytorch_finds_one(start_session, pytorch_finds, embedded):
    warnings = start_session(pytorch_finds=pytorch_finds, gpus=0, embedded=embedded)
    assert ("resources.gpus=1" in warnings) == bool(pytorch_finds)


def test_a_gpu_that_pytorch_cannot_use_is_named_by_a_run_and_refused_by_a_dry_run(start_session, tmp_path):
    assert "finds no CUDA GPU" in start_session(pytorch_finds=0, gpus=1)  # Earlier releases ran such a spec too.
    with pytest.raises(InfraError, match="finds no CUDA GPU"):
        preview(load(small_spec(resources={"gpus": 1})), Workspace(tmp_path), None)


@pytest.mark.parametrize(
    ("owner", "name", "lost"),
    [
        (torch.cuda, "utilization", "gpu_percent"),
        (torch.cuda, "memory_reserved", "gpu_memory_mb"),
        (watching.psutil.Process, "memory_info", "memory_mb"),
        (watching.psutil.Process, "cpu_percent", "cpu_percent"),
    ],
)
def test_a_measurement_that_fails_is_left_out(monkeypatch, owner, name, lost):
    class NVMLError(Exception):
        """On a partitioned GPU, nvidia-ml-py raises this direct subclass of Exception."""

    def unsupported(*_):
        raise NVMLError("Not Supported")

    monkeypatch.setattr(torch.cuda, "utilization", lambda: 50)
    monkeypatch.setattr(owner, name, unsupported)
    usage = watching.Watcher(Fit(0), "cuda", 60)._progress().usage
    assert set(usage) == {"memory_mb", "cpu_percent", "gpu_memory_mb", "gpu_percent"} - {lost}


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("eegnet", Request(1, 1, devices=2)),
        ("linear", Request(1, 0)),
        ("forest", Request(1, 0)),
        ("sklearn.naive_bayes:GaussianNB", Request(1, 0)),
        ("own.py:Boosted", Request(1, 1)),
    ],
)
def test_only_a_model_that_may_use_a_gpu_asks_for_one(tmp_path, monkeypatch, kind, expected):
    (tmp_path / "own.py").write_text("from sklearn.naive_bayes import GaussianNB as Boosted", encoding="utf-8")
    sections = NETWORK if kind == "eegnet" else {"model": {"kind": kind}}
    spec = write_spec(tmp_path, small_spec(**sections, resources={"gpus": 2}))
    checked, asked = check_sweep(load(spec), Workspace(tmp_path)), []
    order = WorkOrder("key", checked.examples[0], (Fit(0),))
    monkeypatch.setattr(session.Session, "cluster", ray_session.Cluster(embedded=True))
    monkeypatch.setattr(session, "run_orders", lambda *arguments: asked.append(arguments[-1].request_for(order)))
    source = SimpleNamespace(ledger=SimpleNamespace(plan=checked.plan))
    session.Session(Workspace(tmp_path), checked.plan, None, ExitStack()).run(source, None)
    assert asked == [expected]


def test_a_rank_reports_its_failure_without_another_call_to_cuda(tmp_path, monkeypatch):
    """Under NCCL, such a call could wait for a collective that the failed rank has left unfinished."""

    def out_of_memory(*_):
        raise torch.OutOfMemoryError

    calls = []
    checked = check_sweep(load(small_spec(**NETWORK)), Workspace(tmp_path))
    monkeypatch.setattr(worker.Group, "join", out_of_memory)
    monkeypatch.setattr(torch.cuda, "empty_cache", lambda: calls.append("empty_cache"))
    context, order = worker.Context({"": checked.plan}, tmp_path), WorkOrder("key", checked.examples[0], (Fit(0),))
    *_, failure = worker.work(context, order, Request(1, 0, devices=2))
    assert "ran out of memory" in failure.cause and not calls


@pytest.mark.cuda
@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_this_machine_s_gpus_work():
    assert gpus.gpu_fault() is None


@pytest.mark.cuda
@pytest.mark.skipif(torch.cuda.device_count() < 2, reason="needs two GPUs")
def test_two_gpus_train_a_fold_as_one_does(tmp_path, workspace):
    (tmp_path / "net.py").write_text(LINEAR_NETWORK)
    probabilities = []
    for count in (1, 2):
        name = f"gpus-{count}"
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
