"""Any Optuna sampler, and points that the user enqueues."""

import pytest

import sweeps
from tests.sweeping import ledger_of, small_spec

SAMPLER = """
from optuna.samplers import RandomSampler

class Steps(RandomSampler):
    def __init__(self, first):
        super().__init__()
        self.next = first

    def sample_independent(self, study, trial, name, distribution):
        self.next = self.next * 2 + 1 / self.next * 0
        return self.next
"""
MODEL = {"kind": "linear", "c": {"log": [0.01, 100]}}


def spec_with(model=MODEL, **search):
    spec = small_spec(features={"kind": "band_power"}, model=model, validation={"folds": 2})
    return spec | {"search": {"prune": False} | search}


def tried(workspace, key="model.c"):
    return [trial.config.flat()[key] for trial in ledger_of(workspace).trials.values()]


def test_the_users_sampler_keeps_its_state_and_counts_as_adaptive(workspace, tmp_path, monkeypatch, without_ray):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "steps.py").write_text(SAMPLER)
    with pytest.raises(sweeps.Refused, match=r"steps.py, line 10, in sample_independent: ZeroDivisionError"):
        sweeps.run(
            spec_with(sampler="steps.py:Steps", sampler_arguments={"first": 0}) | {"name": "a"}, workspace=workspace
        )
    results = sweeps.run(
        spec_with(sampler="steps.py:Steps", sampler_arguments={"first": 1}, trials=3), workspace=workspace
    )
    assert tried(workspace) == [2, 4, 8]
    assert "chose each new trial from the scores" in results.model_dump_json()


def test_a_sampler_that_stops_its_study_covers_the_space(workspace, without_ray):
    model = {"kind": "linear", "c": {"choice": [1, 2]}}
    sweeps.run(spec_with(model, sampler="optuna.samplers:BruteForceSampler"), workspace=workspace)
    assert sorted(tried(workspace)) == [1, 2]


def test_enqueued_points_come_first_and_may_be_added_to_a_finished_sweep(workspace, without_ray):
    options = [MODEL | {"iterations": 50}, MODEL | {"iterations": 60}, {"kind": "forest", "trees": 3}]
    first, later = {"model.c": 0.5, "model.iterations": 60}, {"model": {"kind": "linear", "c": 7}}
    sweeps.run(spec_with({"choice": options}, trials=2, enqueue=[first, {"model": "forest"}]), workspace=workspace)
    assert tried(workspace, "model.kind") == ["linear", "forest"]
    for _ in range(2):
        sweeps.run(spec_with({"choice": options}, trials=2, enqueue=[later, first]), workspace=workspace)
    models = [trial.config.model for trial in ledger_of(workspace).trials.values()]
    assert [model.get("c") for model in models] == [0.5, None, 7] and models[0]["iterations"] == 60


@pytest.mark.parametrize(
    ("search", "message"),
    [
        ({"sampler": "optuna.samplers:GPSamplr"}, r"Did you mean GPSampler\?"),
        ({"sampler": "pathlib:Path"}, "is not an optuna.samplers.BaseSampler"),
        ({"sampler_arguments": {"startup": 3}}, "tpe cannot be built from"),
        ({"sampler": "random", "sampler_arguments": {"seed": 3}}, "random takes no arguments"),
        ({"enqueue": [{"model.c": 1000}]}, "model.c: 1000 lies outside the space"),
        ({"enqueue": [{"model.cc": 1}]}, r"Did you mean model.c\?"),
    ],
)
def test_a_sampler_or_a_point_that_cannot_work_is_refused_before_any_trial(search, message, workspace, without_ray):
    with pytest.raises(sweeps.Refused, match=message):
        sweeps.run(spec_with(**search), workspace=workspace)
    assert not without_ray and not (workspace / "sweeps" / "small" / "sweep.json").exists()
