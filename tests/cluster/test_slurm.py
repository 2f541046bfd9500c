"""sweep.sbatch under a real SLURM."""

import json
import tempfile
from pathlib import Path

import pytest

from tests.cluster.services import copy_gated_model, gated_spec
from tests.cluster.slurm import NODES, Slurm

pytestmark = pytest.mark.cluster


@pytest.fixture(scope="module")
def slurm(services):
    with tempfile.TemporaryDirectory(prefix="eeg-shared") as shared:
        slurm = Slurm(services, Path(shared))
        slurm.start()
        copy_gated_model(slurm.shared)
        services.wait_for_mlflow()
        yield slurm


def finished_folds(slurm):
    return {file: file.stat().st_mtime_ns for file in slurm.shared.glob("runs/sweeps/requeued/folds/*/fold-*.parquet")}


def held(node):
    return list(node.home.glob("*.held"))


def test_a_job_that_is_requeued_in_mid_sweep_ends_with_every_fold_once(slurm, services):
    spec = gated_spec("requeued", services.data, trials=8, folds=2, gpus=1)
    (slurm.shared / "spec.yaml").write_text(json.dumps(spec))
    scratch = (slurm.shared / ("scratch-" * 8)).as_posix()[:57]  # As long a TMPDIR as SLURM sites set.
    Path(scratch).mkdir()
    first, second = slurm.nodes.values()

    # The first node finishes some trials while the second holds two in mid-fold.
    for node in (first, second):
        (node.home / "hold").touch()
    job = slurm.submit("spec.yaml", "--workspace", "runs", TMPDIR=scratch)
    slurm.during(job, lambda: len(held(first)) == len(held(second)) == 2, "a fold on each card")
    assert "All 2 nodes have joined" in slurm.log(job)
    (first.home / "hold").unlink()
    slurm.during(job, lambda: len(finished_folds(slurm)) >= 8, "finished folds")

    # What SLURM sends shortly before the time is up.
    slurm.login.run("scancel", "--batch", "--signal=USR1", job)
    slurm.during(job, lambda: slurm.restarts(job) == 1 and slurm.state(job) == "PENDING", "the requeue")
    before = finished_folds(slurm)
    assert len(before) < 16 and "To resume" in slurm.log(job)
    assert "RUNNING" not in {run["status"] for run in services.runs("requeued")}

    # This time the first node waits, so that the second is sure to finish folds.
    (second.home / "hold").unlink()
    (first.home / "hold").touch()
    slurm.login.run("scontrol", "update", f"JobId={job}", "StartTime=now")
    slurm.during(job, lambda: len(finished_folds(slurm)) > len(before), "folds of the second run")
    (first.home / "hold").unlink()
    slurm.during(job, lambda: slurm.state(job) == "COMPLETED", "the job's end")

    assert before.items() <= finished_folds(slurm).items()
    folds = services.whole_folds("requeued", trials=8, folds=2)
    cards = {(fold["eegsweep.node"], fold["eegsweep.cuda_visible_devices"]) for fold in folds}
    assert {node for node, _ in cards} == set(NODES)
    assert {card for _, card in cards} == {"0", "1"}
    assert "Traceback" not in slurm.log(job)


def test_a_job_whose_worker_cannot_start_fails_and_names_the_node(slurm):
    node = slurm.nodes["gpu2"]
    node.run("mount", "-o", "remount,bind,ro", "/tmp/ray")
    try:
        job = slurm.submit("demo", RAY_TMPDIR="/tmp")
        slurm.during(job, lambda: slurm.state(job) == "FAILED", "the job to fail")
    finally:
        node.run("mount", "-o", "remount,bind,rw", "/tmp/ray")
    assert "The Ray node on gpu2 has ended" in slurm.log(job)
    assert "have joined" not in slurm.log(job)
