"""The sweeps that release 0.1.0 stored resume and extend, and nothing in them is trained or logged twice."""

import pytest

import sweeps
from tests.release.archive import ANSWERS, mlflow_runs, read

RESULTS = read(ANSWERS)["results"]
SCORES_OF_THREE_TRIALS = read(ANSWERS)["scores_of_three_trials"]


def stored_folds(workspace, sweep):
    """A fold's file holds the time of its training, so a second training would change it."""
    files = {path: path.read_bytes() for path in (workspace / "sweeps" / sweep).rglob("*.parquet")}
    assert files
    return files


def run_ids_by_key(workspace, sweep):
    runs = [run for kind in ("trial", "fold", "summary") for run in mlflow_runs(workspace, sweep, kind)]
    ids = {run.data.tags["eegsweep.key"]: run.info.run_id for run in runs}
    assert len(ids) == len(runs), "a run is doubled"
    return ids


def test_a_finished_sweep_of_every_architecture_has_nothing_left_to_train(released, without_ray):
    results = sweeps.run(released / "architectures.yaml", workspace=released / "workspace")
    assert [trial.score for trial in results.trials] == [old["score"] for old in RESULTS["architectures"]["trials"]]
    assert without_ray == []


@pytest.mark.parametrize("sweep", [name for name in RESULTS if name != "architectures"])
def test_a_sweep_goes_on_from_where_the_release_left_it(sweep, released, without_ray):
    """`interrupted` has one trial of three, and one fold of the next. The others are finished, and get a trial more."""
    workspace, old_trials = released / "workspace", RESULTS[sweep]["trials"]
    count = max(3, len(old_trials) + 1)
    folds, run_ids = stored_folds(workspace, sweep), run_ids_by_key(workspace, sweep)

    results = sweeps.run(released / f"{sweep}.yaml", overrides={"search.trials": count}, workspace=workspace)

    assert [trial.number for trial in results.trials] == list(range(count))
    assert [trial.error for trial in results.trials] == [None] * count
    assert len({repr(trial.params) for trial in results.trials}) == count
    for old, trial in zip(old_trials, results.trials, strict=False):
        assert (trial.params, trial.score, trial.run_id) == (old["params"], old["score"], old["run_id"])
    assert stored_folds(workspace, sweep).items() > folds.items()
    assert run_ids_by_key(workspace, sweep).items() > run_ids.items()
    assert len(mlflow_runs(workspace, sweep, "trial")) == count
    assert len(mlflow_runs(workspace, sweep, "fold")) == sum(trial.folds_done for trial in results.trials)
    if sweep in SCORES_OF_THREE_TRIALS:
        # Linear models, which draw no random numbers: the same folds, channels and unit give the release's scores.
        assert [trial.score for trial in results.trials] == pytest.approx(SCORES_OF_THREE_TRIALS[sweep], abs=0.005)
