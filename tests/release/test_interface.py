"""A program written against any release keeps working. The interface may grow, and nothing in it may change."""

import pytest

import sweeps
from datamodules import Recording
from tests.release import interface
from tests.release.archive import INTERFACE, SECOND_INTERFACE, mlflow_runs, read
from tests.release.own import Clinic
from tests.sweeping import invoke_json

pytestmark = pytest.mark.usefixtures("without_ray")


def breaks(then, now, path=""):
    """What a user of `then` would miss in `now`."""
    if isinstance(then, dict) and isinstance(now, dict):
        for name, value in then.items():
            if name not in now:
                yield f"{path}/{name} is gone"
            elif name == "required":
                yield from (f"{path}: {new} is now required" for new in now[name] if new not in value)
            else:
                yield from breaks(value, now[name], f"{path}/{name}")
    elif then != now:
        yield f"{path} was {then!r} and is {now!r}"


def test_a_loss_a_change_and_a_new_demand_are_breaks_and_an_addition_is_none():
    then = {"run": {"lost": {}, "default": 1, "required": ["a", "b"]}}
    now = {"run": {"added": {}, "default": 2, "required": ["a", "c"]}}
    assert list(breaks(then, now)) == ["/run/lost is gone", "/run/default was 1 and is 2", "/run: c is now required"]


@pytest.mark.parametrize("part", interface.PARTS, ids=lambda part: part.__name__)
def test_all_that_was_released_is_still_there(part, released):
    now = interface.describe(part, released)
    assert list(breaks(read(INTERFACE).get(part.__name__, {}), now)) == []
    assert list(breaks(read(SECOND_INTERFACE)[part.__name__], now)) == []


def test_results_have_the_fields_of_their_json_as_attributes_and_by_subscript(released):
    results = sweeps.results("audited", workspace=released / "workspace")
    printed = invoke_json("results", "audited", "--workspace", released / "workspace")
    for field in read(INTERFACE)["json_fields"]["results"]:
        assert results[field] == getattr(results, field)
    assert results.trials[0].score == results["trials"][0]["score"] == printed["trials"][0]["score"]
    assert results.estimate.low == results["estimate"]["low"] == printed["estimate"]["low"]


def test_a_dataset_of_ones_own_is_built_from_its_settings(released):
    settings = Clinic.Settings(dataset="clinic", path=released / "clinic", visit=1)
    clinic = Clinic(settings)
    assert (clinic.settings, clinic.notes) == (settings, [])
    clinic.prepare_data()
    assert clinic.notes == ["Only visit 1 is used."]
    first = Recording(path=released / "clinic" / "control" / "s00_v1.edf", subject="s00", label="control")
    assert (clinic.recordings()[0], len(clinic.recordings())) == (first, 20)


@pytest.mark.parametrize("model", ["Net", "LightningNet"])
def test_a_model_of_ones_own_learns_from_a_dataset_of_ones_own(model, released, monkeypatch, caplog):
    monkeypatch.chdir(released)
    # The rate of `train` teaches nothing in the second case, so only the module's own optimizer can pass.
    rate = {"Net": 0.05, "LightningNet": 1e-12}[model]
    spec = {
        "name": model,
        "data": {"dataset": "own.py:Clinic", "path": "clinic", "visit": 1, "window_seconds": 2},
        "model": {"kind": f"own.py:{model}", "width": 8},
        "train": {"epochs": 40, "lr": rate},
        "validation": {"folds": 2},
    }
    results = sweeps.run(spec, workspace="workspace")
    assert [trial.state for trial in results.trials] == ["complete"]
    assert "Only visit 1 is used." in caplog.messages
    folds = mlflow_runs(released / "workspace", model, "fold")
    losses = [fold.data.metrics["train_loss"] for fold in folds]
    assert len(losses) == 2
    assert max(losses) < 0.6  # Guessing gives 0.69.
