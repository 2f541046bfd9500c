"""One fit on a worker: what it sends while it runs, how it resumes, and how a user repeats it."""

import numpy as np
import pandas as pd
import pytest
import pytorch_lightning as pl
import torch

import sweeps
from infra.orders import ASKED_TO_STOP, ReplaceWorker
from infra.resources import Request
from infra.workspace import Workspace
from lightning_modules.checkpoints import can_load
from sweeps.ledger.checkpoints import latest_checkpoint, put_checkpoint
from sweeps.ledger.fits import Fit, FoldDone
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.search.planning import check_sweep
from sweeps.spec.loading import load
from sweeps.trials.failures import explain
from sweeps.trials.messages import FitCheckpoint, WorkOrder
from sweeps.trials.rebuilding import rebuild_fold
from sweeps.trials.worker import Context, work
from tests.sweeping import ledger_of, small_spec

NETWORK = {"kind": "eegnet", "temporal_filters": 2, "kernel": 8}
BUSY = {"epochs": 3, "batch_size": 16, "augment": {"noise": 0.2}, "schedule": "cosine", "warmup_steps": 2, "lr": 0.02}
ALWAYS = {"checkpoint_minutes": 1e-9}


def network_spec(train, **sections):
    return small_spec(model=NETWORK, features={"kind": "raw"}, train=train, **sections)


@pytest.fixture
def run_fold(tmp_path):
    def prepare(spec):
        checked = check_sweep(load(spec), Workspace(tmp_path))
        context = Context({"": checked.plan}, tmp_path / "cache")

        def run(checkpoint=None):
            order = WorkOrder("key", checked.examples[0], (Fit(1),), checkpoints={Fit(1): checkpoint})
            return work(context, order, Request(1, 0))

        return run

    return prepare


def result_of(outcomes, tmp_path):
    done = outcomes[-1]
    assert isinstance(done, FoldDone), done
    (tmp_path / "fold.parquet").write_bytes(done.parquet)
    return pd.read_parquet(tmp_path / "fold.parquet")["p_patient"].tolist(), done.info


@pytest.mark.parametrize(
    "train",
    [
        BUSY,
        BUSY | {"accumulate": 2, "batch_size": 12, "patience": 1, "epochs": 5, "lr": 0.3},
        BUSY | {"steps": 7, "balance": "undersample", "undersample_ratio": 0.7},
        BUSY | {"batch_fraction": 1, "patience": 2, "epochs": 4},
    ],
    ids=["plain", "accumulating and stopping early", "counting steps", "one step an epoch"],
)
def test_from_any_checkpoint_a_fit_ends_as_an_undisturbed_one(train, run_fold, tmp_path):
    run = run_fold(network_spec(train, resources=ALWAYS))
    outcomes = list(run())
    predictions, info = result_of(outcomes, tmp_path)
    checkpoints = [outcome.content for outcome in outcomes if isinstance(outcome, FitCheckpoint)]
    assert len(checkpoints) >= 3
    for done, checkpoint in enumerate(checkpoints, start=1):
        assert can_load(checkpoint)
        resumed = list(run(checkpoint))
        assert sum(isinstance(outcome, FitCheckpoint) for outcome in resumed) == len(checkpoints) - done
        predictions_again, info_again = result_of(resumed, tmp_path)
        assert predictions_again == predictions
        assert info_again.best_epoch == info.best_epoch
        assert info_again.curves == {name: pytest.approx(curve) for name, curve in info.curves.items()}
        assert info_again.loss_by_step == pytest.approx(info.loss_by_step)


def test_asked_to_stop_a_worker_hands_over_one_checkpoint_and_ends(run_fold, request):
    request.addfinalizer(ASKED_TO_STOP.clear)
    outcomes = run_fold(network_spec({"epochs": 10_000, "batch_size": 16}))()
    _ready, progress = next(outcomes), next(outcomes)
    assert progress.usage["memory_mb"] > 0
    ASKED_TO_STOP.set()
    *_, last = outcomes
    assert isinstance(last, FitCheckpoint)


def test_a_cut_checkpoint_falls_back_to_the_one_before(tmp_path):
    def saved(value):
        torch.save(torch.full((1000,), value), tmp_path / "scratch")
        return (tmp_path / "scratch").read_bytes()

    result, first, second = tmp_path / "fold-0.parquet", saved(1), saved(2)
    for content in (first, second):
        put_checkpoint(result, content)
    assert latest_checkpoint(result) == second
    for damaged in (second[:-40], second[:4000] + b"x" + second[4001:]):
        (tmp_path / "fold-0.ckpt").write_bytes(damaged)
        assert latest_checkpoint(result) == first


def test_a_checkpoint_that_would_run_code_is_not_loaded(tmp_path):
    torch.save({"state": Request(1, 0)}, tmp_path / "scratch")
    assert not can_load((tmp_path / "scratch").read_bytes())


@pytest.mark.parametrize(
    "sections",
    [
        {"model": NETWORK, "features": {"kind": "raw"}, "train": BUSY | {"patience": 1, "accumulate": 2}},
        {"model": {"kind": "forest", "trees": 5}, "features": {"kind": "band_power"}},
    ],
    ids=["network", "forest"],
)
def test_a_plain_trainer_reproduces_a_fold(sections, workspace, without_ray, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sweeps.run(small_spec(resources=ALWAYS, **sections), workspace=workspace)
    assert not list(workspace.rglob("*.ckpt"))

    model, data = rebuild_fold(Workspace(workspace), "small", None, 2)
    pl.seed_everything(data.fold_seed)
    trainer = pl.Trainer(**model.trainer_settings())
    trainer.fit(model, datamodule=data)
    probabilities = torch.cat(trainer.predict(model, datamodule=data))

    ledger = ledger_of(workspace)
    key = Leaderboard(ledger).best().key
    np.testing.assert_allclose(probabilities[:, 1], ledger.predictions(key, [Fit(2)])["p_patient"], atol=1e-6)
    assert data.subjects == ledger.info(key, Fit(2)).split


@pytest.mark.parametrize(
    "text", ["CUDA error: out of memory", "CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`"]
)
def test_a_gpu_that_ran_out_of_memory_is_recognised(text):
    assert "ran out of memory" in explain(RuntimeError(text), features_ready=True).cause


def test_after_a_device_side_assert_the_cause_is_kept_and_the_worker_replaced(run_fold, monkeypatch):
    def broken(*_, **__):
        raise torch.AcceleratorError("CUDA error: device-side assert triggered\nFor debugging consider passing ...")

    run = run_fold(network_spec({"epochs": 1}))
    monkeypatch.setattr(torch.nn.functional, "cross_entropy", broken)
    monkeypatch.setattr(torch.cuda, "empty_cache", broken)
    *_, failure = run()
    assert isinstance(failure, ReplaceWorker)
    assert "device-side assert" in failure.cause
