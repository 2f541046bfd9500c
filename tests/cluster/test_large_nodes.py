"""Sweeps whose processes need six CPUs. Only two nodes have them, and these tests add those to the cluster."""

import shutil

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.cluster

CPUS, GPUS = 6, "0,1,2"
RECORDING = "data/cohort/s003.edf"


def test_a_sweep_waits_for_a_large_node_and_keeps_off_a_newcomer_that_lacks_the_data(site):
    job = site.submit(site.spec("grown", trials=2, cpus=CPUS, wait_for_nodes=True))
    site.during(job, lambda: len(site.waiting_placement_groups()) == 2, "the demand that an autoscaler would see")
    fit = site.add_worker("big1", gpus=GPUS, prepare=lambda host: (host.home / "hold").touch())
    try:
        site.during(job, lambda: site.held("big1"), "training on the newcomer")
        unfit = site.add_worker("big2", gpus=GPUS, prepare=lambda host: (host.folder / RECORDING).unlink())
        site.during(job, lambda: "gets no work" in site.job_log(job), "the unfit node to be named")
        site.during(job, site.waiting_placement_groups, "the second trial to wait, though the unfit node is idle")
    finally:
        (fit.home / "hold").unlink()
    log = site.job("logs", job, "--follow")
    shutil.copy(site.root / RECORDING, unfit.folder / RECORDING)
    assert log.count("gets no work") == 1 and "Node big2 " in log and "s003.edf" in log
    assert "tried again" not in log
    assert {fold["eegsweep.node"] for fold in site.services.whole_folds("grown", trials=2, folds=3)} == {"big1"}


def predictions(site, sweep):
    return pd.concat(pd.read_parquet(file) for file in sorted(site.finished_folds(sweep)))


def test_two_hosts_train_a_fold_as_one_process_does_though_a_rank_is_killed(site):
    for name in {"big1", "big2"} - set(site.workers):
        site.add_worker(name, gpus=GPUS)
    # A fold trains on 24 windows, so the last batch of an epoch has one, and a rank gets none of it.
    sections = {
        "data": {
            "dataset": "manifest",
            "path": str(site.data / "manifest.csv"),
            "positive": "patient",
            "window_seconds": 4,
        },
        "train": {"epochs": 10, "lr": 0.002, "batch_size": 23},
    }
    site.submit(site.spec("alone", folds=2, cpus=CPUS, sections=sections), "--follow")

    with site.holding("big1", "big2"):
        job = site.submit(site.spec("together", folds=2, cpus=CPUS, devices=2, sections=sections))
        site.during(job, lambda: site.held("big1") and site.held("big2"), "a rank on each host")
        site.workers["big2"].run("kill", "-KILL", site.held("big2")[0]["pid"])
    assert "tried again" in site.job("logs", job, "--follow")

    for fold in site.services.whole_folds("together", trials=1, folds=2):
        assert sorted(fold["eegsweep.node"].split(",")) == ["big1", "big2"]
    alone, together = predictions(site, "alone"), predictions(site, "together")
    assert len(together) == 48
    assert together[["recording", "start_seconds"]].equals(alone[["recording", "start_seconds"]])
    np.testing.assert_allclose(together["p_patient"], alone["p_patient"], atol=1e-4, rtol=0)
    assert alone["p_patient"].std() > 0.05
