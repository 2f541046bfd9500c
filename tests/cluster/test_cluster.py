"""One cluster serves all of these, and each test leaves it with three GPUs on two workers."""

import json
import shutil
from collections import Counter

import numpy as np
import psutil
import pytest

from tests.cluster.hosts import BIN, PATIENCE_SECONDS
from tests.cluster.services import gated_spec
from tests.cluster.site import DASHBOARD

pytestmark = pytest.mark.cluster


def gpus(site):
    return [(name, gpu) for name, host in site.workers.items() for gpu in host.variables["CUDA_VISIBLE_DEVICES"][::2]]


def held_gpus(site):
    return [(name, seen["gpus"]) for name in site.workers for seen in site.held(name)]


def recorded_gpus(folds):
    return [(fold["eegsweep.node"], fold["eegsweep.cuda_visible_devices"]) for fold in folds]


@pytest.fixture(scope="module")
def spread(site):
    """One trial with a GPU for each fold, submitted from a folder that also holds secrets and a recording."""
    (site.laptop.home / ".env").write_text(f"MLFLOW_TRACKING_PASSWORD={site.services.password}\n")
    (site.laptop.home / "unrelated.py").write_text(f"TOKEN = '{site.token}'\n")
    shutil.copy(site.data / "s002.edf", site.laptop.home)
    with site.holding(*site.workers):
        job = site.submit(site.spec("spread", gpus=1, parallel_folds=3))
        site.during(job, lambda: len(held_gpus(site)) == 3, "three folds at once")
        uploads = next((site.workers["one"].folder / "tmp" / "ray").glob("session_2*")) / "runtime_resources"
        seen = {
            "gpus": gpus(site),
            "held": held_gpus(site),
            "source": site.held("one")[0]["source"],
            "uploads": {
                file: file.read_bytes()
                for file in uploads.glob("*/*/**/*")
                if file.is_file() and file.parent.name != "__pycache__"
            },
        }
    return {"job": job, "log": site.job("logs", job, "--follow"), **seen}


def test_parallel_folds_spread_one_trial_over_gpus_and_nodes(site, spread):
    folds = site.services.whole_folds("spread", trials=1, folds=3)
    assert sorted(spread["held"]) == sorted(recorded_gpus(folds)) == sorted(spread["gpus"])
    assert {fold["eegsweep.device"] for fold in folds} == {"cpu"}
    assert "trains on its CPU" in spread["log"] and "stays idle" not in spread["log"]


def test_only_source_and_the_submission_are_uploaded(site, spread):
    assert "runtime_resources" in spread["source"]
    uploads = spread["uploads"]
    others = [file for file in uploads if file.suffix != ".py" and file.parent.name not in ("recipes", "templates")]
    assert [file.name for file in others] == ["submission.json"]
    assert set(json.loads(uploads[others[0]])["code"]) == {"model.py", "gated_width.py"}
    for secret in (site.token, site.services.password):
        assert not [file for file, content in uploads.items() if secret.encode() in content]


def test_no_secret_is_in_a_job_s_log_or_record(site, spread):
    assert "1 of 1 trials done" in spread["log"]
    told = spread["log"] + json.dumps(site.job_info(spread["job"])) + site.head.log("node")
    assert not [
        secret for secret in (site.token, site.services.password, site.services.database_password) if secret in told
    ]


def test_the_workspace_stays_on_the_head_and_each_node_keeps_its_own_cache(site, spread):
    results = json.loads(site.head.eegsweep("results", "spread", "--json").stdout)
    assert [trial["folds_done"] for trial in results["trials"]] == [3]
    for name, cache in {"one": ".cache/eegsweep", "two": "scratch"}.items():
        home = site.root / name / "home"
        assert not (home / "eegsweep-runs").exists()
        assert len(list((home / cache / "features").iterdir())) == 12


def test_only_the_api_server_has_the_home_that_keeps_it_from_cloud_metadata(site):
    homes = {}
    for process in psutil.Process(site.head.node.pid).children():
        for child in process.children():
            program = next((part for part in child.cmdline() if part.endswith(("dashboard.py", "/raylet"))), "")
            homes[program.rpartition("/")[2]] = site.head.folder / child.environ()["HOME"][len(str(site.root)) + 1 :]
    assert homes["raylet"] == site.head.home
    assert (homes["dashboard.py"] / "ray_bootstrap_config.yaml").exists()
    assert not (site.head.home / "ray_bootstrap_config.yaml").exists()


def test_the_winner_is_promoted_and_predicts_through_the_server(site, spread):
    """The artifacts are in a bucket that only the server can reach."""
    site.head.eegsweep("report", "spread")
    here = site.head.eegsweep("promote", "spread", "--as", "screen", "--force", "--json")
    there = site.head.eegsweep(
        "promote", "spread", "--as", "screen", "--force", "--champion", "--json", "--address", "head:6379"
    )
    assert [json.loads(done.stdout)["version"] for done in (here, there)] == [1, 2]
    versions = site.services.mlflow("GET", "model-versions/search")["model_versions"]
    assert all(version["source"].startswith("mlflow-artifacts:") for version in versions)
    # The laptop has neither the workspace nor the server's disk.
    shutil.copy(site.data / "s001.edf", site.laptop.home)
    answers = json.loads(site.laptop.eegsweep("predict", "screen", "s001.edf", "s002.edf", "--json").stdout)
    assert [answer["label"] for answer in answers] == ["control", "patient"]
    stored = Counter(key.rpartition("/")[2] for key in site.services.bucket())
    assert stored["MLmodel"] == 2 and stored["report.html"] == 1 and stored["predictions.parquet"] >= 3


OWN_CODE = """
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

def beta_only(raw):
    return raw.filter(13, 30)

def log_variance(windows, sfreq, gains):
    return np.log(windows.var(axis=2)) * np.load(gains)

pipeline = make_pipeline(StandardScaler(), LogisticRegression())
"""


def test_a_users_step_feature_estimator_and_file_reach_nodes_that_lack_them(site):
    (site.laptop.home / "lab.py").write_text(OWN_CODE)
    np.save(site.laptop.home / "gains.npy", 2.0)
    data = gated_spec("own", site.data)["data"] | {"steps": [{"kind": "lab.py:beta_only"}]}
    own = {"features": {"kind": "lab.py:log_variance", "gains": "gains.npy"}, "model": {"kind": "lab.py:pipeline"}}
    site.job("logs", site.submit(site.spec("own", sections=own | {"data": data})), "--follow")
    (trial,) = json.loads(site.head.eegsweep("results", "own", "--json").stdout)["trials"]
    assert trial["folds_done"] == 3 and trial["score"] > 0.8
    assert {fold["eegsweep.node"] for fold in site.services.whole_folds("own", trials=1, folds=3)} <= set(site.workers)


def test_half_gpus_hold_two_trials_each(site):
    with site.holding(*site.workers):
        job = site.submit(site.spec("packed", trials=7, folds=2, cpus=1, gpus=0.5))
        site.during(job, lambda: len(held_gpus(site)) >= 6, "six trials at once")
        assert Counter(held_gpus(site)) == dict.fromkeys(gpus(site), 2)
    site.job("logs", job, "--follow")
    assert set(recorded_gpus(site.services.whole_folds("packed", trials=7, folds=2))) == set(gpus(site))


def test_a_stopped_job_resumes_when_it_is_submitted_again(site):
    spec = site.spec("stopped", trials=3)
    with site.holding("one"):
        job = site.submit(spec)
        site.during(job, lambda: site.held("one") and len(site.finished_folds("stopped")) >= 3, "a finished trial")
        assert "running" in site.job("status", job)
        assert json.loads(site.job("stop", job, "--json"))["state"] == "stopped"
    log = site.job("logs", job, "--follow", code=130)
    assert "submit it again" in log
    assert "stays idle" not in log  # The nodes declare GPUs, but PyTorch finds none.
    assert "RUNNING" not in {run["status"] for run in site.services.runs("stopped")}
    before = site.finished_folds("stopped")
    assert len(before) < 9
    again = json.loads(site.submit(spec, "--follow", "--json"))
    assert (again["state"], again["exit_code"], again["name"]) == ("succeeded", 0, "stopped")
    assert before.items() <= site.finished_folds("stopped").items()
    site.services.whole_folds("stopped", trials=3, folds=3)


def test_training_goes_on_while_mlflow_is_frozen_and_the_runs_arrive_after_its_restart(site):
    with site.holding(*site.workers):
        job = site.submit(site.spec("outage", trials=2))
        site.during(job, lambda: held_gpus(site), "training")
        server = site.services.mlflow_processes()
        for process in reversed(server[1:]):
            process.suspend()
    try:
        site.during(job, lambda: len(site.finished_folds("outage")) == 6, "every fold, with MLflow frozen")
    finally:
        for process in reversed(server):
            process.kill()
        site.services.start_mlflow()
        site.services.wait_for_mlflow()
    log = site.job("logs", job, "--follow")
    assert "MLflow does not answer" in log
    if "eegsweep sync outage" in log:  # The driver waits only so long for a server to come back.
        site.head.eegsweep("sync", "outage")
    site.services.whole_folds("outage", trials=2, folds=3)


def test_a_sweep_in_the_local_store_is_sent_to_the_server_later(site):
    local = ("--workspace", "local-runs")
    site.head.eegsweep("run", site.spec("local"), "--address", "auto", *local, MLFLOW_TRACKING_URI="")
    assert (site.head.home / "local-runs" / "mlflow.db").exists()
    for _ in range(2):
        site.head.eegsweep("sync", "local", *local)
    for fold in site.services.whole_folds("local", trials=1, folds=3):
        files = site.services.mlflow("GET", "artifacts/list", params={"run_id": fold["run_id"]})["files"]
        assert {file["path"] for file in files} == {"predictions.parquet", "split.json"}


def test_a_node_whose_gpus_run_no_kernel_is_named_and_gets_no_work(site):
    marker = site.workers["one"].home / "broken-gpu"
    marker.touch()
    try:
        spec = site.spec("bad-gpu", trials=2, gpus=1, retries=0)
        log = site.laptop.eegsweep("submit", spec, "--address", DASHBOARD, "--follow").stderr
    finally:
        marker.unlink()
    assert log.count("gets no work") == 1 and "Node one " in log and "cannot run on GPU 0" in log
    assert "one" not in {fold["eegsweep.node"] for fold in site.services.whole_folds("bad-gpu", trials=2, folds=3)}


def test_a_node_without_the_data_is_named_before_any_trial(site):
    name = list(site.workers)[-1]
    recording = site.workers[name].folder / "data" / "cohort" / "s003.edf"
    recording.unlink()
    try:
        refusal = site.laptop.eegsweep(
            "submit", site.spec("no-data"), "--address", DASHBOARD, "--follow", code=2
        ).stderr
    finally:
        shutil.copy(site.data / recording.name, recording)
    assert f"Node {name} " in refusal and "s003.edf" in refusal
    assert "Node one" not in refusal and not site.finished_folds("no-data")


@pytest.fixture(scope="module")
def refusals(site):
    """Started together, since each spends its time on imports."""
    spec, wrong = site.spec("refused"), "not-the-one-" + "0" * 20
    run, submit = ("run", spec, "--address"), ("submit", spec, "--address")
    attempts = {
        "gpus": (site.head, (*run, "head:6379", "--set", "resources.gpus=4"), {}),
        "login": (site.head, (*run, "head:6379"), {"MLFLOW_TRACKING_PASSWORD": wrong}),
        "run token": (site.head, (*run, "head:6379"), {"RAY_AUTH_TOKEN": wrong}),
        "run port": (site.head, (*run, "head:6399"), {}),
        "run dashboard": (site.head, (*run, "head:8265"), {}),
        "submit token": (site.laptop, (*submit, DASHBOARD), {"RAY_AUTH_TOKEN": wrong}),
        "submit port": (site.laptop, (*submit, "http://head:6379"), {}),
        "job": (site.laptop, ("job", "status", "eegsweep-0", "--address", DASHBOARD), {}),
        "node token": (site.laptop, ("node", "--address=head:6379"), {"RAY_AUTH_TOKEN": wrong}),
        "node folder": (site.laptop, ("node", "--head"), {"RAY_TMPDIR": str(site.root / "tmp" / ("x" * 60))}),
        "node option": (site.laptop, ("node", "--haed"), {}),
        "node": (site.laptop, ("node", "--address=head:6379"), {"RAY_AUTH_TOKEN": ""}),
    }
    started = {
        case: host.start(case, BIN / "eegsweep", *arguments, EEGSWEEP_WORKSPACE=case, **variables)
        for case, (host, arguments, variables) in attempts.items()
    }
    return {case: (one.wait(PATIENCE_SECONDS), attempts[case][0].log(case), wrong) for case, one in started.items()}


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("gpus", "all the nodes together hold 3"),
        ("login", "MLFLOW_TRACKING_PASSWORD"),
        ("run token", "missing or wrong"),
        ("run port", "Cannot join the Ray cluster at head:6399"),
        ("run dashboard", "perhaps the dashboard"),
        ("submit token", "missing or wrong"),
        ("submit port", "8265 by default"),
        ("job", "has no job eegsweep-0"),
        ("node token", "Check --address and the token"),
        ("node folder", "shorter --temp-dir"),
        ("node option", "ray start --help"),
        ("node", "ray get-auth-token --generate"),
    ],
)
def test_a_request_that_cannot_work_is_refused_with_its_fix(refusals, case, words):
    code, said, secret = refusals[case]
    assert code == 2 and words in said, said
    assert "Traceback" not in said and secret not in said


def test_a_dead_node_s_fold_is_retried_on_a_node_that_joins_later(site):
    with site.holding("one"):
        with site.holding("two"):
            job = site.submit(site.spec("killed", trials=3))
            site.during(job, lambda: len(held_gpus(site)) == 3, "a fold in every slot")
            site.workers.pop("two").kill()
        # The first worker's slots stay taken, so only the newcomer can train the lost fold.
        site.add_worker("late", gpus="3")
        site.during(job, lambda: len(site.finished_folds("killed")) == 3, "the lost trial, on the new node")
    assert "tried again" in site.job("logs", job, "--follow")
    folds = site.services.whole_folds("killed", trials=3, folds=3)
    assert Counter(fold["eegsweep.node"] for fold in folds) == {"one": 6, "late": 3}
