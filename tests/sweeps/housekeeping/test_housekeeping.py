import shutil

import pytest
from typer.testing import CliRunner

import sweeps
from infra.workspace import Workspace
from sweeps.cli.main import app
from sweeps.ledger.ledger import Ledger
from sweeps.search.progress import Forecast
from sweeps.search.scheduler import Scheduler
from tests.ledgers import make_ledger
from tests.sweeping import client_of, invoke, invoke_json, ledger_of, runs_of, small_spec


@pytest.fixture(autouse=True)
def in_the_workspace(workspace, monkeypatch):
    monkeypatch.setenv("EEGSWEEP_WORKSPACE", str(workspace))


def status(*arguments):
    found = invoke_json("status", *arguments)
    return found["state"], found["trials_done"], found["trials_total"], found["best"]


def test_status_follows_a_sweep_that_runs_stops_and_finishes(workspace, without_ray, monkeypatch):
    fit_done, seen = Scheduler.fit_done, []

    def stop_in_the_second_trial(scheduler, order, fold):
        if len(scheduler.ledger.trials) == 2:
            seen.extend([status(), invoke("delete", "small", "--yes"), invoke("clean", "--yes")])
            raise KeyboardInterrupt
        fit_done(scheduler, order, fold)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Scheduler, "fit_done", stop_in_the_second_trial)
        sweeps.run(small_spec())
    assert seen[0] == ("running", 1, 2, 0)
    assert [(done.exit_code, "already running" in done.stderr) for done in seen[1:]] == [(2, True)] * 2
    with Workspace(workspace).hold("small"):  # As `promote` does, which is not running it.
        assert status("small") == ("stopped", 1, 2, 0)
    results = sweeps.run(small_spec())
    assert status() == ("finished", 2, 2, results.best)
    (listed,) = invoke_json("list", "sweeps")
    assert listed["description"].startswith(f"finished, 2 trials, best auroc {listed['best_score']:.3f}, started 2")


def test_delete_and_clean_ask_first_and_leave_models_and_other_sweeps_whole(workspace, without_ray):
    sweeps.run(small_spec())
    sweeps.promote("small", "m")
    sweeps.run(small_spec(name="other", features={"bands": "theta"}))
    recording = next(workspace.glob("simulated/*/s002.edf"))
    before, cached = sweeps.predict("m", recording), set(workspace.glob("cache/features/*/*.npy"))
    assert invoke_json("clean")["files"] == 0
    assert invoke("delete", "small").exit_code == invoke("delete", "../sweeps", "--yes").exit_code == 2
    assert CliRunner().invoke(app, ["delete", "small"], input="y\n").exit_code == 0
    assert [listed["name"] for listed in invoke_json("list", "sweeps")] == ["other"]
    client = client_of(workspace)
    holder = client.get_run(client.get_model_version("m", "1").run_id).info
    assert [run.info.run_id for run in client.search_runs([holder.experiment_id])] == [holder.run_id]
    assert [folder.name for folder in workspace.glob("artifacts/small/*")] == [holder.run_id]
    assert client.get_experiment_by_name("small") is None

    assert invoke("clean").exit_code == 2
    assert invoke_json("clean", "--yes")["files"] == 20  # The beta band of each subject.
    assert sweeps.predict("m", recording) == before
    kept = set(workspace.glob("cache/features/*/*.npy"))
    sweeps.run(small_spec(name="again", features={"bands": "theta"}, seed=1))
    assert set(workspace.glob("cache/features/*/*.npy")) == kept < cached


def test_a_nested_sweep_is_deleted_whole(workspace):
    make_ledger(workspace, trials=1, validation={"nested": 2, "folds": 2})
    for outer in range(2):
        part = ledger_of(workspace, f"made-up.outer-{outer}")
        Ledger.write(part.folder, part.plan.changed(id=f"made-up-{outer}"))  # As a real run names it.
    assert invoke_json("status")["sweep"] == "made-up"
    assert "part of the nested sweep" in invoke("delete", "made-up.outer-0", "--yes").stderr
    assert invoke("sync", "made-up").exit_code == invoke("delete", "made-up", "--yes").exit_code == 0
    assert list(workspace.glob("sweeps/*")) == []
    assert [experiment.name for experiment in client_of(workspace).search_experiments()] == ["Default"]


def test_a_sweep_removed_by_hand_leaves_nothing_in_its_namesakes_experiment(workspace, without_ray):
    for _ in range(2):
        shutil.rmtree(workspace / "sweeps", ignore_errors=True)
        sweeps.run(small_spec(features={"bands": "beta"}))
    assert [len(runs_of(workspace, kind)) for kind in ("summary", "trial")] == [1, 1]


def test_the_time_left_ignores_the_start_and_waits_for_evidence(monkeypatch):
    now = [600.0]  # Starting took ten minutes. Each of eight trials then takes 10 s.
    monkeypatch.setattr("sweeps.search.progress.monotonic", lambda: now[0])
    forecast = Forecast()
    forecast.fold_ended(1 / 8)
    now[0] += 10
    assert forecast.seconds_left(2 / 8, trials=8, workers=1) is None
    now[0] += 10
    assert forecast.seconds_left(3 / 8, trials=8, workers=1) == pytest.approx(50)
