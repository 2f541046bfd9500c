"""`sync` brings a sweep that release 0.1.0 logged up to today's views, in the runs that it has."""

from tests.release.archive import mlflow_client, mlflow_runs
from tests.sweeping import invoke, invoke_json


def test_sync_adds_to_the_released_runs_and_takes_nothing_away(released):
    workspace = released / "workspace"

    def runs():
        kinds = ("trial", "fold", "summary")
        return {run.info.run_id: run.data for kind in kinds for run in mlflow_runs(workspace, "tpe", kind)}

    before = runs()
    assert invoke("sync", "tpe", "--workspace", workspace).exit_code == 0
    after = runs()
    assert after.keys() == before.keys()
    for run_id, then in before.items():
        now = after[run_id]
        assert then.params.items() <= now.params.items()
        assert then.metrics.items() <= now.metrics.items()
        assert then.tags.keys() <= now.tags.keys()
        if then.tags["eegsweep.kind"] == "fold":
            assert now.tags == then.tags, "a fold that has not changed is not sent again"
    status = invoke_json("status", "tpe", "--workspace", workspace)
    (winner,) = [data for data in after.values() if "eegsweep.best" in data.tags]
    assert (status["state"], str(status["best"])) == ("finished", winner.tags["eegsweep.trial"])
    assert any(name.startswith("band.") for name in winner.params)
    assert "mlflow.sharedViewState.leaderboard" in mlflow_client(workspace).get_experiment_by_name("tpe").tags
