"""A workspace is moved or copied as a whole, and the first command in the new place repairs MLflow's paths."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import mlflow.artifacts
import pytest

import sweeps
from infra import relocation
from infra.files import local_path
from infra.workspace import Workspace
from tests.release.archive import ARCHIVE, MLFLOW_PATHS, SECOND_ARCHIVE, mlflow_client, tracking_uri, unpack
from tests.sweeping import invoke, small_spec


def stored_paths(workspace):
    with closing(sqlite3.connect(workspace / "mlflow.db")) as database:
        rows = [row for table, column in MLFLOW_PATHS for row in database.execute(f"SELECT {column} FROM {table}")]
    return [path for (uri,) in rows if (path := local_path(uri))]


def are_all_in(workspace, folder):
    return all(path.is_relative_to(folder / "artifacts") for path in stored_paths(workspace))


@pytest.fixture
def original(tmp_path):
    return unpack(tmp_path, SECOND_ARCHIVE) / "workspace"


@pytest.mark.parametrize(("archive", "model"), [(ARCHIVE, "eegnet"), (SECOND_ARCHIVE, "averaged")])
def test_mlflow_finds_a_moved_model_of_each_release_after_any_command(archive, model, tmp_path, monkeypatch):
    before = unpack(tmp_path, archive) / "workspace"
    moved = Path(shutil.move(before, tmp_path / "new é place"))
    assert invoke("status", "--workspace", moved).exit_code == 0
    assert are_all_in(moved, moved)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", tracking_uri(moved))
    folder = mlflow.artifacts.download_artifacts(f"models:/{model}@champion", dst_path=str(tmp_path / "fetched"))
    assert Path(folder, "data", "bundle", "model.json").is_file()
    assert not before.exists()


def test_a_repair_that_is_cut_short_changes_nothing_and_is_done_again(original, tmp_path, monkeypatch):
    copy = shutil.copytree(original, tmp_path / "copy")
    with monkeypatch.context() as patch:
        patch.setattr(relocation, "_COLUMNS", (*relocation._COLUMNS[:2], ("no_such_table", "fails")))
        Workspace.find(copy)
    assert are_all_in(copy, original)
    Workspace.find(copy)
    assert are_all_in(copy, copy)
    assert are_all_in(original, original)


def test_a_model_that_an_earlier_release_wrote_to_the_former_place_is_fetched(original, tmp_path):
    copy = shutil.copytree(original, tmp_path / "copy")
    (stray,) = copy.glob("artifacts/averaged/*/artifacts/promoted-*")
    shutil.rmtree(stray)
    Workspace.find(copy)
    assert (stray / "model" / "MLmodel").is_file()


def test_other_experiments_in_the_store_keep_their_folders(original, tmp_path):
    elsewhere = tmp_path / "other" / "artifacts" / "averaged"
    mlflow_client(original).create_experiment("mine", elsewhere.as_uri())
    copy = shutil.copytree(original, tmp_path / "copy")
    Workspace.find(copy)
    assert [path for path in stored_paths(copy) if not path.is_relative_to(copy)] == [elsewhere]


def test_a_running_sweep_keeps_the_paths_by_which_it_reaches_the_workspace(original, tmp_path):
    copy = shutil.copytree(original, tmp_path / "copy")
    with Workspace(copy).running("averaged"):
        Workspace.find(copy)
    assert are_all_in(copy, original)


def test_a_copy_needs_nothing_of_its_original(workspace, without_ray, tmp_path):
    sweeps.run(small_spec(), workspace=workspace)
    sweeps.promote("small", "m", workspace=workspace)
    copy = shutil.copytree(workspace, tmp_path / "copy")
    shutil.rmtree(workspace)
    shutil.rmtree(copy / "cache")
    assert sweeps.promote("small", "m", workspace=copy).version == 2
    sweeps.run(small_spec(), workspace=copy)
    assert not workspace.exists()
    file = next(copy.glob("simulated/*/s002.edf"))
    assert sweeps.predict("m/2", file, workspace=copy) == sweeps.predict("m/1", file, workspace=copy)
