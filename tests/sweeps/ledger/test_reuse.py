"""No fold is trained twice in a workspace, and none is taken for another."""

import shutil
import subprocess
import sys

import pytest

import sweeps
from infra import source
from infra.files import write_atomic
from sweeps.ledger import reuse
from sweeps.ledger.fits import Fit
from sweeps.spec.config import configure
from tests import sweeping
from tests.ledgers import make_ledger
from tests.sweeping import invoke, ledger_of, write_spec


def small_spec(**sections):
    """With the product's default, which is to reuse."""
    return sweeping.small_spec(**sections) | {"resources": sections.get("resources", {})}


def bands(*names):
    return {"bands": {"choice": list(names)}}


def outcome(results):
    trials = [trial.model_dump(include={"state", "params", "folds_done", "metrics"}) for trial in results.trials]
    return trials, results.best, results.estimate


def test_a_wider_grid_trains_only_its_new_trials_and_ends_as_if_it_had_trained_all(workspace, without_ray):
    wide = {"features": bands("beta", "theta", "alpha", "delta"), "validation": {"folds": 5}, "search": {"prune": True}}
    wide["data"] = {"subjects": 40}
    sweeps.run(small_spec(**wide | {"features": bands("delta", "beta"), "search": {}}), workspace=workspace)
    without_ray.clear()
    reusing = sweeps.run(small_spec(name="wide", **wide), workspace=workspace)
    assert {order.config.features["bands"][0] for order in without_ray} == {"theta", "alpha"}

    without_ray.clear()
    fresh = sweeps.run(small_spec(name="fresh", resources={"reuse_folds": False}, **wide), workspace=workspace)
    assert len({order.key for order in without_ray}) == 4
    assert outcome(reusing) == outcome(fresh)
    assert [trial.folds_reused for trial in reusing.trials] == [5, 0, 0, reusing.trials[3].folds_done]
    assert reusing.trials[3].state == "pruned"  # Although all its folds were to be had.

    shutil.rmtree(workspace / "sweeps" / "small")
    assert outcome(sweeps.results("wide", workspace=workspace)) == outcome(fresh)
    ledger = ledger_of(workspace, "wide")
    sources = [ledger.info(trial.key, Fit(0)).reused_from for trial in ledger.trials.values()]
    assert sources == ["small", None, None, "small"]


def test_a_fold_that_would_differ_is_trained_again(workspace, without_ray):
    changes = [{}, {"seed": 1}, {"validation": {"folds": 4}}, {"data": {"notch_hz": 20}}, {"data": {"effect": 1}}]
    changes += [{"decision": {"threshold": "auto"}}, {"validation": {"holdout": 0.2}}]
    for number, change in enumerate(changes):
        sweeps.run(small_spec(name=f"s{number}", features=bands("beta"), **change), workspace=workspace)
        assert not any(order.fits[0].fold == 1 for order in without_ray)
        assert sum(order.fits[0].fold == 0 for order in without_ray) == number + 1, change


@pytest.mark.parametrize(("change", "count"), [({"features": bands("beta", "alpha")}, 3), ({"seed": 1}, 0)])
def test_the_refusal_of_a_changed_spec_counts_what_would_carry_over(change, count, workspace, without_ray, tmp_path):
    sweeps.run(small_spec(), workspace=workspace)
    refused = invoke("run", write_spec(tmp_path, small_spec(**change)), "--dry-run", "--workspace", workspace)
    assert refused.exit_code == 2
    assert f"{count} of its 6 finished folds would carry over" in refused.stderr


def test_a_run_refuses_a_changed_spec_before_it_imports_pytorch(workspace, without_ray, tmp_path):
    sweeps.run(small_spec(), workspace=workspace)
    command = ["-X", "importtime", "-m", "sweeps", "run", write_spec(tmp_path, small_spec(seed=1))]
    refused = subprocess.run([sys.executable, *command, "--workspace", workspace], capture_output=True, text=True)
    assert refused.returncode == 2
    assert "seed: 0 -> 1" in refused.stderr and "--dry-run counts" in refused.stderr
    imported = {line.split("|")[-1].strip() for line in refused.stderr.splitlines()}
    assert "pydantic" in imported and not imported & {"torch", "ray", "mlflow"}


def test_the_key_follows_the_content_of_every_module_and_not_its_place(tmp_path, monkeypatch):
    plan = make_ledger(tmp_path, trials=0).plan.changed(versions={"eegsweep": "1"})
    config = configure({"data": {}, "features": {}, "model": {"kind": "linear"}, "train": {}}, plan.data)

    def key(plan=plan, **modules):
        shutil.rmtree(tmp_path / "sweeps" / "code", ignore_errors=True)
        for name, text in modules.items():
            write_atomic(tmp_path / "sweeps" / "code" / name / "module.py", text)
        reuse._own_code.cache_clear()
        return reuse.EarlierFolds(plan, tmp_path).fingerprint(config)

    monkeypatch.setattr(source, "_ROOT", tmp_path)
    try:
        assert key(a="1", b="2") == key(moved="1", b="2") != key(a="1", b="3")
        assert key(a="1") != key(plan.changed(versions={"eegsweep": "2"}), a="1")
    finally:
        reuse._own_code.cache_clear()
