"""What is cut short is rebuilt, what changed is refused, and finished folds survive."""

import json
import shutil

import pytest

import sweeps
from tests.sweeping import invoke, runs_of, small_spec, write_spec

pytestmark = pytest.mark.usefixtures("without_ray")


def cut(path, share=0.5):
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])


def outline(results):
    return [(trial.number, trial.state, trial.score, trial.run_id) for trial in results.trials]


@pytest.mark.parametrize(
    ("name", "share"), [("journal.log", 0), ("journal.log", 0.4), ("journal.log", 0.9), ("sweep.json", 0.5)]
)
def test_a_ledger_file_cut_short_costs_no_fold(workspace, without_ray, name, share):
    before = sweeps.run(small_spec(), workspace=workspace)
    cut(workspace / "sweeps" / "small" / name, share)
    assert outline(sweeps.run(small_spec(), workspace=workspace)) == outline(before)
    assert len(without_ray) == len(runs_of(workspace, "trial")) == 2


def test_a_fold_cut_short_is_named_and_alone_trained_again_from_a_rebuilt_cache(workspace, without_ray):
    before = sweeps.run(small_spec(), workspace=workspace)
    cut(next(workspace.glob("sweeps/small/folds/*/fold-1.parquet")))
    for file in (*workspace.glob("cache/features/*/*.npy"), *workspace.glob("cache/readings/*")):
        cut(file, 0.9)
    with pytest.raises(sweeps.Refused, match=r"damaged.*again"):
        sweeps.results("small", workspace=workspace)
    assert outline(sweeps.run(small_spec(), workspace=workspace)) == outline(before)
    assert [fit.name for order in without_ray[2:] for fit in order.fits] == ["fold-1"]
    assert len(runs_of(workspace, "fold")) == 6


def test_data_may_move_but_not_change(workspace, tmp_path):
    sweeps.run(small_spec(data={"path": str(tmp_path / "a")}), workspace=workspace)
    moved = shutil.move(tmp_path / "a", tmp_path / "b")
    assert sweeps.run(small_spec(), data=moved, workspace=workspace).best == 1
    content = bytearray((moved / "s007.edf").read_bytes())
    content[-2000] ^= 1
    (moved / "s007.edf").write_bytes(content)
    with pytest.raises(sweeps.Refused, match=r"s007\.edf changed"):
        sweeps.run(small_spec(), data=moved, workspace=workspace)
    with pytest.raises(sweeps.Refused, match=r"s007\.edf is gone or has changed"):
        sweeps.promote("small", "m", workspace=workspace)


def test_a_sweep_whose_every_trial_fails_stops_early_with_the_cause(workspace, tmp_path, without_ray):
    spec = small_spec(
        features={"kind": "raw"},
        model={"kind": "rect_cnn", "depth": 1, "kernels": "3x3", "filters": 2},
        train={"epochs": 3, "lr": {"log": [1e25, 1e30]}, "optimizer": "sgd"},
        search={"sampler": "random", "trials": 30},
    )
    result = invoke("run", write_spec(tmp_path, spec), "--workspace", workspace)
    assert (result.exit_code, "NaN" in result.stderr, len(without_ray)) == (1, True, 5)
    assert {run.info.status for run in runs_of(workspace, "trial")} == {"FAILED"}


def test_a_newer_workspace_is_refused(workspace):
    (workspace / "workspace.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(sweeps.Refused, match=r"format 99.*Upgrade eegsweep"):
        sweeps.results("small", workspace=workspace)
