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


def held(slurm):
    return [file for node in slurm.nodes.values() for file in node.home.glob("*.held")]


def checkpoints(slurm):
    return {file: file.read_bytes() for file in slurm.shared.glob("runs/sweeps/requeued/folds/*/fold-?.ckpt")}


def hold_after(slurm, folds):
    for node in slurm.nodes.values():
        (node.home / "hold").write_text(str(folds))


def requeue_in_mid_fold(slurm, job, *command):
    """Once each GPU holds a fold. The folds crawl on while the command takes effect."""
    slurm.during(job, lambda: len(held(slurm)) == 4, "a fold on each GPU")
    restarts = slurm.restarts(job)
    for node in slurm.nodes.values():
        (node.home / "slow").touch()
        (node.home / "hold").unlink()
    slurm.login.run(*command)
    slurm.during(job, lambda: slurm.restarts(job) > restarts and slurm.state(job) == "PENDING", "the requeue")
    for file in (*held(slurm), *(node.home / "slow" for node in slurm.nodes.values())):
        file.unlink()


def release(slurm, job):
    """SLURM would let a requeued job wait."""
    slurm.login.run("scontrol", "update", f"JobId={job}", "StartTime=now")


def test_a_job_that_is_requeued_in_mid_sweep_ends_with_every_fold_once(slurm, services):
    spec = gated_spec("requeued", services.data, trials=8, folds=2, gpus=1)
    spec["train"]["epochs"] = 100
    (slurm.shared / "spec.yaml").write_text(json.dumps(spec))
    scratch = slurm.shared / "scratch".ljust(56 - len(str(slurm.shared)), "x")  # 57 characters, as SLURM sites set.
    scratch.mkdir()

    # Its time is nearly up, when each of the four workers has finished one trial and begun another.
    hold_after(slurm, folds=2)
    job = slurm.submit("spec.yaml", "--workspace", "runs", TMPDIR=str(scratch))
    requeue_in_mid_fold(slurm, job, "scancel", "--batch", "--signal=USR1", job)
    before, saved = finished_folds(slurm), checkpoints(slurm)
    assert (len(before), len(saved)) == (8, 4), slurm.log(job)
    assert "RUNNING" not in {run["status"] for run in services.runs("requeued")}

    # As in a preemption, SLURM signals every process of the job at once.
    hold_after(slurm, folds=0)
    release(slurm, job)
    requeue_in_mid_fold(slurm, job, "scontrol", "requeue", job)

    release(slurm, job)
    slurm.during(job, lambda: slurm.state(job) == "COMPLETED", "the job's end")
    assert before.items() <= finished_folds(slurm).items() and not checkpoints(slurm)
    folds = services.whole_folds("requeued", trials=8, folds=2)
    gpus = {(fold["eegsweep.node"], fold["eegsweep.cuda_visible_devices"]) for fold in folds}
    assert gpus == {(node, gpu) for node in NODES for gpu in "01"}
    assert slurm.log(job).count("All 2 nodes have joined") == 3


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
