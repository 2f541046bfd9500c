"""Lost files, promotions at once, leftovers, and disks that are full or read-only."""

import errno
import json
import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import sweeps
from infra import model_registry
from infra.model_registry import ModelRegistry
from infra.tracking import Store
from infra.workspace import Workspace
from sweeps.errors import disk_full
from tests.release.archive import SECOND_ANSWERS, SECOND_ARCHIVE, read, unpack
from tests.sweeping import client_of, invoke_json, small_spec


def test_promoting_again_replaces_a_champion_whose_files_are_lost_and_clean_removes_leftovers(
    workspace, without_ray, monkeypatch
):
    def promote():
        return sweeps.promote("small", "m", workspace=workspace)

    def uploads():
        return set(workspace.glob("artifacts/small/*/artifacts/promoted-*"))

    sweeps.run(small_spec(), workspace=workspace)
    promote()
    file = next(workspace.glob("simulated/*/s002.edf"))
    shutil.rmtree(*uploads())
    with pytest.raises(sweeps.Refused, match="promote again"):
        sweeps.predict("m", file, workspace=workspace)
    assert promote().alias == "champion"

    shutil.rmtree(next(iter(uploads())) / "evidence")  # This champion still works, so it stays.
    untested = promote()
    assert (untested.alias, "--champion" in untested.reason) == ("challenger", True)

    registered = uploads()
    with monkeypatch.context() as patch:
        from mlflow import MlflowClient, MlflowException

        def fail(*_, **__):
            raise MlflowException("down")

        patch.setattr(MlflowClient, "create_model_version", fail)
        with pytest.raises(sweeps.Failed):
            promote()
    (workspace / ".deleting-x" / "sweep").mkdir(parents=True)
    (foreign := workspace / "artifacts/small/run-of-another-store/artifacts/promoted-1").mkdir(parents=True)
    assert invoke_json("clean", "--yes", "--workspace", workspace)["folders"] == 3
    assert uploads() == registered | {foreign}
    assert not [*workspace.glob(".deleting-*"), *workspace.glob("sweeps/small/refits/*")]
    assert sweeps.predict("m", file, workspace=workspace)[0].label


@pytest.fixture
def register(workspace, tmp_path):
    client = client_of(workspace)
    run = client.create_run(client.create_experiment("e", (workspace / "artifacts" / "e").as_uri())).info.run_id

    def one(name):
        (tmp_path / name / "model").mkdir(parents=True)
        registry = ModelRegistry(Store.of(Workspace(workspace)))
        return registry, registry.register("m", tmp_path / name, run, {}, "")

    return one


def test_of_two_promotions_at_once_the_second_is_tested_against_the_first(register):
    together = threading.Barrier(2)

    def promote(name):
        together.wait()
        registry, version = register(name)

        def contest(champion):
            threading.Event().wait(0.5)  # Long enough for the other to look too, if it did not wait for its turn.
            return champion is None, str(champion)

        return version.number, *registry.decide(version, contest)

    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(promote, "ab")) == [(1, "champion", "None"), (2, "challenger", "m/1")]


def test_a_promotion_that_was_killed_does_not_block_the_next_for_ever(register, monkeypatch):
    monkeypatch.setattr(model_registry, "_TURN_SECONDS", 0.5)
    register("killed")
    registry, version = register("next")
    assert registry.decide(version, lambda champion: (champion is None, "")) == ("champion", "")


def test_a_copy_to_a_full_disk_names_its_target():
    assert " at /target." in disk_full(OSError(errno.ENOSPC, "No space", "/source", None, "/target"))


ON_MOUNTS = """
import json, pathlib, shutil, subprocess, sys
import pytest
from infra.workspace import Workspace
from tests.sweeping import invoke, run_in_process

def mount(*arguments):
    subprocess.run(["mount", *arguments], check=True)

def run(*command):
    result = invoke(*command)
    return result.exit_code, result.stdout + result.stderr

pathlib.Path("mounted").mkdir()
mount("--bind", "workspace", "mounted")
mount("-o", "remount,bind,ro", "mounted")
reading = [
    ("predict", "averaged", sys.argv[1]), ("evaluate", "averaged", "second/manifest.csv"), ("list", "sweeps"),
    ("list", "registered"), ("status",), ("results", "averaged"), ("compare", "averaged", "calibrated/1"),
    ("report", "averaged", "--output", "page.html", "--export", "figures"), ("export", "sites", "--output", "out"),
]
said = {"reading": [run(*command, "--workspace", "mounted") for command in reading]}
said["writing"] = run("promote", "calibrated", "--as", "m", "--workspace", "mounted")
with Workspace(pathlib.Path("workspace")).running("averaged"):
    said["running"] = run("status", "averaged", "--workspace", "mounted")

mount("-t", "tmpfs", "-o", "size=4k", "none", "workspace/artifacts")
run_in_process(pytest.MonkeyPatch())
said["full"] = run("promote", "calibrated", "--as", "m", "--workspace", "workspace")
pathlib.Path("said.json").write_text(json.dumps(said))
"""


@pytest.mark.cluster
def test_a_read_only_workspace_is_read_and_a_full_one_is_named(tmp_path):
    own_mounts = ["unshare", "--user", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.run([*own_mounts, "true"], check=False).returncode:
        pytest.skip("needs a mount namespace")
    unpack(tmp_path, SECOND_ARCHIVE)
    file = read(SECOND_ANSWERS)["predictions"]["averaged"]["file"]
    root = {"PYTHONPATH": str(SECOND_ARCHIVE.parents[2])}
    subprocess.run(
        [*own_mounts, sys.executable, "-c", ON_MOUNTS, file], cwd=tmp_path, env=os.environ | root, check=True
    )
    said = json.loads((tmp_path / "said.json").read_text())
    assert [text for code, text in said["reading"] if code] == []
    assert (tmp_path / "page.html").is_file()
    assert list(tmp_path.glob("figures/*/*.svg"))
    assert (said["writing"][0], "read-only" in said["writing"][1]) == (2, True)
    assert "is running" in said["running"][1]
    assert said["full"][0] == 1
    assert f"The disk is full at {tmp_path / 'workspace' / 'artifacts'}" in said["full"][1]
