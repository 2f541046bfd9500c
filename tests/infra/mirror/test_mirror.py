import math
import sys

import pytest
from mlflow.utils.validation import path_not_unique, validate_param_and_metric_name

from infra.mirror.mirror import Mirror
from infra.mirror.records import DESCRIPTION_TAG, RunRecord, metric_names, param_names
from infra.tracking import Store
from infra.workspace import Workspace
from tests.sweeping import client_of


def send(workspace, records, owner="one", store=None, **options):
    mirror = Mirror(store or Store.of(Workspace(workspace)), "e", owner, **options)
    for key, record in records.items():
        mirror.put(key, record if callable(record) else lambda _, record=record: record)
    mirror.close()
    return mirror


def record(status="FINISHED", **fields):
    return RunRecord("run", status, 1e9, 1e9 + 1, **fields)


def held(workspace, name="e"):
    client = client_of(workspace)
    runs = client.search_runs([client.get_experiment_by_name(name).experiment_id])
    by_key = {run.data.tags["eegsweep.key"]: run for run in runs}
    assert len(by_key) == len(runs), "a run is doubled"
    return by_key


def curve(workspace, run, name):
    return sorted((point.step, point.value) for point in client_of(workspace).get_metric_history(run.info.run_id, name))


@pytest.mark.parametrize("clean", [param_names, metric_names])
def test_any_names_come_out_distinct_and_as_mlflow_takes_them(clean):
    names = ["a_b", "a?b", "a!b", "a/b", "/a//b/", "", ".", "..", "../x", "a/./b", "x" * 300, "x" * 301, "뇌파"]
    cleaned = clean(names)
    assert len(set(cleaned.values())) == len(names)
    assert (cleaned["a_b"], cleaned["뇌파"]) == ("a_b", "뇌파")
    for name in cleaned.values():
        assert validate_param_and_metric_name(name) and not path_not_unique(name) and len(name) <= 250


def test_a_record_that_cannot_be_made_or_taken_holds_up_no_other(workspace):
    records = {
        "unread": lambda _: 1 / 0,
        "refused": record(metrics={"loss": "high"}),
        "orphan": record(parent="unread"),
        "clash": record(params={"a?b": "1", "a!b": "2"}),
    }
    mirror = send(workspace, records)
    runs = held(workspace)
    assert (set(mirror.refused), mirror.unsent()) == ({"unread", "refused"}, set())
    assert {key: run.info.status for key, run in runs.items()} == {
        "refused": "KILLED",
        "orphan": "FINISHED",
        "clash": "FINISHED",
    }
    assert sorted(runs["clash"].data.params.values()) == ["1", "2"]


def test_a_record_that_always_fails_waits_behind_the_others(workspace, monkeypatch):
    monkeypatch.setattr("infra.mirror.mirror._FAILING_SECONDS", 0.5)
    mirror = send(workspace, {"stuck": record(artifacts={"x" * 300: b""}), "next": record()})
    assert (mirror.unsent(), held(workspace)["next"].info.status) == ({"stuck"}, "FINISHED")


def test_a_curve_goes_on_where_it_agrees_and_starts_afresh_where_it_does_not(workspace):
    first = record("RUNNING", curves={"val/loss": [3.0, math.nan, 1.0]})
    send(workspace, {"same": first, "other": first, "shorter": first, "forgotten": first})
    before = held(workspace)
    curves = {"same": [3.0, math.nan, 1.0, 0.5], "other": [3.0, 2.0, 1.5], "shorter": [3.0]}
    send(workspace, {key: record(curves={"val/loss": values}) for key, values in curves.items()})
    runs = held(workspace)
    assert {key: curve(workspace, runs[key], "val/loss") for key in curves} == {
        "same": [(1, 3.0), (3, 1.0), (4, 0.5)],
        "other": [(1, 3.0), (2, 2.0), (3, 1.5)],
        "shorter": [(1, 3.0)],
    }
    assert runs["same"].info.run_id == before["same"].info.run_id
    assert runs["forgotten"].info.status == "KILLED"


def test_a_changed_metric_takes_the_next_step_and_a_users_note_is_kept(workspace):
    send(workspace, {"run": record(metrics={"estimate": 0.9}, tags={DESCRIPTION_TAG: "Early."})})
    run = held(workspace)["run"]
    client_of(workspace).set_tag(run.info.run_id, DESCRIPTION_TAG, run.data.tags[DESCRIPTION_TAG] + "\nMy note.")
    send(workspace, {"run": record(metrics={"estimate": 0.7}, tags={DESCRIPTION_TAG: "Late."})})
    run = held(workspace)["run"]
    assert (run.data.metrics, curve(workspace, run, "estimate")) == ({"estimate": 0.7}, [(0, 0.9), (1, 0.7)])
    description = run.data.tags[DESCRIPTION_TAG]
    assert (description[:5], description[-8:], "Early" in description) == ("Late.", "My note.", False)


def test_a_deleted_run_comes_back_only_when_that_is_asked_for(workspace):
    run_id = send(workspace, {"run": record()}).run_ids()["run"]
    client_of(workspace).delete_run(run_id)
    send(workspace, {"run": record(metrics={"loss": 1})})
    assert held(workspace) == {}
    send(workspace, {"run": record(metrics={"loss": 1})}, restore={"run"})
    assert (held(workspace)["run"].info.run_id, held(workspace)["run"].data.metrics) == (run_id, {"loss": 1})


def test_a_name_that_is_used_again_gets_an_experiment_of_its_own(workspace):
    send(workspace, {"old": record()})
    send(workspace, {"new": record()}, owner="two")
    assert (set(held(workspace)), set(held(workspace, "e (removed 1)"))) == ({"new"}, {"old"})
    # In a store that workspaces share, the sweep that has the name may be alive.
    shared = Store(Workspace(workspace / "elsewhere"), Store.of(Workspace(workspace)).uri)
    send(workspace, {"theirs": record()}, owner="three", store=shared)
    assert (set(held(workspace)), set(held(workspace, "e (three)"))) == ({"new"}, {"theirs"})


def test_a_lack_of_memory_is_not_blamed_on_mlflow_and_loses_no_record(workspace, caplog):
    shortages = [MemoryError(), MemoryError()]

    def make(_):
        if shortages:
            raise shortages.pop()
        return record()

    mirror = send(workspace, {"late": make})
    assert (mirror.refused, set(held(workspace))) == ({}, {"late"})
    assert "own process ran out of memory" in caplog.text and "MLflow does not answer" not in caplog.text


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_closing_does_not_wait_for_a_thread_that_has_died(workspace):
    assert "second" in send(workspace, {"first": lambda _: sys.exit(), "second": record()}).unsent()
