"""Successive halving: which trials stop at a rung, and that the others train exactly as they would without it."""

import pandas as pd
import pytest

import sweeps
from lightning_modules.base import EEGModule
from sweeps.ledger.fits import Fit
from tests.sweeping import ledger_of, small_spec

pytestmark = pytest.mark.usefixtures("without_ray")
NETWORK = {"kind": "eegnet"}


@pytest.fixture
def batches(monkeypatch):
    """The index of every batch that is trained on."""
    seen, step = [], EEGModule.training_step

    def counted(module, batch, batch_idx):
        seen.append(batch_idx)
        return step(module, batch, batch_idx)

    monkeypatch.setattr(EEGModule, "training_step", counted)
    return seen


def one_network(name, train, **search):
    features = {"kind": "bands", "bands": ["beta"]}
    train = {"batch_size": 16, "lr": 0.01, "schedule": "cosine"} | train
    return small_spec(
        name=name, features=features, model={"kind": "power_net"}, train=train, validation={"folds": 2}, search=search
    )


@pytest.mark.parametrize(
    ("train", "rungs"),
    [
        ({"epochs": 7}, [1, 3]),
        ({"steps": 40}, [4, 13]),
        ({"steps": 45, "augment": {"noise": 0.1}}, [5, 15]),  # An epoch has 4 steps, so a rung ends just after one.
        ({"epochs": 7, "patience": 5, "accumulate": 2, "batch_size": 8}, [1, 3]),
        ({"epochs": 10, "batch_fraction": 1}, [1, 3, 9]),
    ],
)
def test_each_rung_continues_the_one_before_and_the_fold_ends_as_it_would_without_halving(
    workspace, batches, train, rungs
):
    sweeps.run(one_network("plain", train), workspace=workspace)
    without = len(batches)
    batches.clear()
    sweeps.run(one_network("halved", train, halving={}), workspace=workspace)
    plain, halved = ledger_of(workspace, "plain"), ledger_of(workspace, "halved")
    key = halved.trials[0].key
    assert sorted(halved.trials[0].rungs) == rungs
    # A checkpoint is taken at most two steps before its rung ends.
    assert without < len(batches) <= without + 2 * train.get("accumulate", 1) * len(rungs)
    pd.testing.assert_frame_equal(halved.predictions(key), plain.predictions(key), check_exact=True)
    for name, curve in plain.info(key, Fit(0)).curves.items():
        assert halved.info(key, Fit(0)).curves[name] == pytest.approx(curve, nan_ok=True)
    assert not list(halved.folder.rglob("*.ckpt"))


def test_a_rung_scores_the_model_after_that_many_epochs(workspace):
    sweeps.run(one_network("short", {"epochs": 2, "schedule": "constant"}), workspace=workspace)
    sweeps.run(one_network("halved", {"epochs": 3, "schedule": "constant"}, halving={"factor": 2}), workspace=workspace)
    short, halved = ledger_of(workspace, "short"), ledger_of(workspace, "halved")
    rung = halved.predictions(halved.trials[0].key, [Fit(0, epochs=2)])
    pd.testing.assert_frame_equal(rung, short.predictions(short.trials[0].key, [Fit(0)]), check_exact=True)


def test_a_sweep_that_is_interrupted_between_rungs_continues_from_the_checkpoint(workspace, batches, monkeypatch):
    from sweeps.search import pruning

    def interrupt(*_):
        raise KeyboardInterrupt

    spec = one_network("halved", {"epochs": 4}, halving={"min_epochs": 3})
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(pruning, "below_rung", interrupt)
        sweeps.run(spec, workspace=workspace)
    assert batches == [0, 1, 2, 3] * 3
    batches.clear()
    sweeps.run(spec, workspace=workspace)
    assert batches == [3] + [0, 1, 2, 3] * 5  # The rung's last step, the first fold's last epoch, and the second fold.


@pytest.mark.parametrize("length", [{"epochs": 6}, {"steps": 48}])
def test_halving_stops_weak_trials_early(workspace, length):
    bands = {"choice": ["beta", ["beta", "theta"], ["beta", "alpha"], "delta", "theta", "alpha"]}
    spec = small_spec(
        data={"subjects": 40},
        features={"kind": "bands", "bands": bands},
        model=NETWORK,
        train={"lr": 0.02, "batch_size": 16} | length,
        validation={"folds": 2},
        search={"halving": {"min_epochs": 3, "factor": 2}},
    )
    results = sweeps.run(spec, workspace=workspace)
    assert [(trial.state, trial.folds_done) for trial in results.trials[3:]] == [("pruned", 0)] * 3
    assert results.estimate.value > 0.8
    assert not list(workspace.rglob("*.ckpt"))


def test_halving_needs_only_one_earlier_trial(workspace):
    spec = small_spec(
        data={"subjects": 40},
        features={"kind": "bands", "bands": {"choice": ["beta", "delta"]}},
        model=NETWORK,
        train={"epochs": 4, "lr": 0.02, "batch_size": 16},
        validation={"folds": 2},
        search={"halving": {"min_epochs": 3, "factor": 4}, "repeatable": False},
    )
    assert [trial.state for trial in sweeps.run(spec, workspace=workspace).trials] == ["complete", "pruned"]
