"""Faults that are caused for real, under the command and an embedded Ray."""

import json
import os
import shutil
import signal
import subprocess

import psutil
import pytest

from tests.sweeping import COMMAND, invoke, ledger_of, runs_of, small_spec, start, still_running, wait_until, write_spec

# A model that misbehaves on request. It counts its trainings in a folder, which outlives its process.
MODEL = """
import os, pathlib, time, uuid
import torch

class Net(torch.nn.Module):
    def __init__(self, n_chans, n_times, n_outputs, folder, mood="well", width=1):
        super().__init__()
        self.layer = torch.nn.Linear(n_chans * n_times, n_outputs)
        self.folder, self.mood, self.begun = pathlib.Path(folder), mood, False

    def forward(self, x):
        if self.training and not self.begun:
            self.begun = True
            (self.folder / f"{self.mood}-{uuid.uuid4().hex}").touch()
            tries = len(list(self.folder.glob(f"{self.mood}-*")))
            if self.mood == "dies" or (self.mood == "dies_once" and tries == 2):
                os.kill(os.getpid(), 9)
            if self.mood == "raises":
                raise KeyError("no such layer")
            if self.mood == "greedy":
                torch.empty(1 << 50)
            time.sleep({"hangs": 1e6, "slow": 0.4}.get(self.mood, 0))
        return self.layer(x.flatten(1)) * (float("nan") if self.training and self.mood == "nan" else 1)
"""


def moody_spec(folder, **model):
    (folder / "net.py").write_text(MODEL)
    (folder / "trainings").mkdir()
    return small_spec(
        features={"bands": "beta"},
        model={"kind": "net.py:Net", "folder": str(folder / "trainings"), **model},
        train={"epochs": 2},
    )


def trainings(folder, mood):
    return len(list(folder.glob(f"trainings/{mood}-*")))


def test_each_failure_is_recorded_with_its_cause_and_the_sweep_goes_on(tmp_path, workspace):
    # The last trial's folds run side by side, so its count of trainings would depend on timing.
    moods = ["hangs", "nan", "raises", "greedy", "dies_once", "dies", "well"]
    spec = moody_spec(tmp_path, mood={"choice": moods}) | {"resources": {"fold_minutes": 0.25, "retries": 1}}
    process = start("run", write_spec(tmp_path, spec), "--workspace", workspace, "--json")
    out, err = process.communicate()
    assert process.returncode == 0, err
    trials = {trial["params"]["model.mood"]: trial for trial in json.loads(out)["trials"]}
    causes = {
        "hangs": "time limit",
        "nan": "NaN",
        "raises": "no such layer",
        "greedy": "out of memory",
        "dies": "died 2 times",
    }
    assert {mood for mood, trial in trials.items() if trial["state"] == "failed"} == set(causes)
    assert all(words in trials[mood]["error"] for mood, words in causes.items()), trials
    assert (trials["dies_once"]["folds_done"], trainings(tmp_path, "dies_once"), trainings(tmp_path, "dies")) == (
        3,
        4,
        2,
    )
    assert trials[moods[json.loads(out)["best"]]]["state"] == "complete"
    assert sorted(run.info.status for run in runs_of(workspace, "trial")) == ["FAILED"] * 5 + ["FINISHED"] * 2


@pytest.mark.cluster
@pytest.mark.linux("signals and process groups")
def test_a_sweep_that_is_stopped_and_killed_again_and_again_ends_whole(tmp_path):
    workspace = tmp_path / "workspace"
    spec = moody_spec(tmp_path, mood="slow", width={"int": [1, 1000]})
    spec["search"] |= {"sampler": "tpe", "trials": 16}
    arguments = ("run", write_spec(tmp_path, spec), "--workspace", workspace)
    finished, orphans = {}, []

    def folds():
        return list(workspace.glob("sweeps/small/folds/*/fold-*.parquet"))

    def more_folds():
        return len(folds()) >= len(finished) + 3

    def logged():
        return len(list(workspace.glob("artifacts/small/*/artifacts/split.json")))

    moments = [
        (signal.SIGKILL, (workspace / "sweeps" / "small" / "journal.log").exists),
        (signal.SIGINT, more_folds),
        (signal.SIGTERM, more_folds),
        (signal.SIGKILL, lambda: more_folds() and logged() > logged_before),
    ]
    for number, moment in moments:
        logged_before, process = logged(), start(*arguments)
        wait_until(moment, process)
        family = psutil.Process(process.pid).children(recursive=True)
        if number == signal.SIGTERM:
            process.send_signal(signal.SIGSTOP)
            second = invoke(*arguments)
            assert (second.exit_code, "already running" in second.stderr) == (2, True)
            process.send_signal(signal.SIGCONT)
        # A terminal sends Ctrl-C to the whole group.
        (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
        _, err = process.communicate()
        if number == signal.SIGKILL:
            orphans += family  # Ray's runtime agent takes a minute to go. Resuming must not depend on that.
        else:
            assert (process.returncode, "To resume" in err, "Traceback" in err) == (130, True, False), err
            wait_until(lambda family=family: not still_running(family), seconds=90)
        finished |= {path: path.read_bytes() for path in folds() if path not in finished}
        assert len(finished) < 48 or number == signal.SIGKILL

    process = start(*arguments)
    assert (process.communicate(), process.returncode)[1] == 0
    assert [trial.state for trial in ledger_of(workspace).trials.values()] == ["complete"] * 16
    assert all(path.read_bytes() == content for path, content in finished.items())
    for kind, count in (("trial", 16), ("fold", 48), ("summary", 1)):
        assert [run.info.status for run in runs_of(workspace, kind)] == ["FINISHED"] * count
    wait_until(lambda: not still_running(orphans), seconds=90)


def in_namespaces(script, *flags, **variables):
    if (
        not all(map(shutil.which, ("unshare", "ip", "strace")))
        or subprocess.run(["unshare", *flags, "true"]).returncode
    ):
        assert not os.environ.get("CI"), "CI must be able to run this"
        pytest.skip("needs root on Linux, with unshare, ip and strace")
    # Telemetry is off under pytest and CI, which would hide it.
    plain = {
        name: value for name, value in os.environ.items() if not name.startswith(("PYTEST", "CI", "MLFLOW_", "RAY_"))
    }
    environment = plain | {name: str(value) for name, value in variables.items()} | {"EEGSWEEP": COMMAND}
    return subprocess.run(["unshare", *flags, "bash", "-ec", script], env=environment, capture_output=True, text=True)


@pytest.mark.cluster
def test_a_full_disk_is_a_clear_error_and_finished_folds_survive(tmp_path):
    spec = moody_spec(tmp_path, mood="slow", width={"int": [1, 8]})
    (tmp_path / "disk").mkdir()
    script = """
        mount -t tmpfs -o size=16m tmpfs "$HERE/disk"
        export EEGSWEEP_WORKSPACE="$HERE/disk/w"
        "$EEGSWEEP" run "$SPEC" 2>"$HERE/full.txt" & sweep=$!
        folds="$EEGSWEEP_WORKSPACE/sweeps/small/folds"
        until compgen -G "$folds/*/fold-1.parquet" >/dev/null; do kill -0 $sweep; sleep 0.1; done
        cat /dev/zero >"$HERE/disk/filler" || true
        wait $sweep || echo "exit $?" >>"$HERE/full.txt"
        sha256sum "$folds"/*/fold-*.parquet >"$HERE/kept.txt"
        rm "$HERE/disk/filler"
        "$EEGSWEEP" run "$SPEC" --json
        sha256sum --check --quiet "$HERE/kept.txt"
    """
    done = in_namespaces(script, "--mount", HERE=tmp_path, SPEC=write_spec(tmp_path, spec))
    told = (tmp_path / "full.txt").read_text()
    assert ("The disk is full" in told, "exit 1" in told, "Traceback" in told) == (True, True, False), told
    assert done.returncode == 0, done.stderr
    assert [trial["folds_done"] for trial in json.loads(done.stdout)["trials"]] == [3] * 8


def test_an_embedded_run_connects_to_and_listens_on_nothing_but_loopback(tmp_path):
    """In a network of its own, with a LAN address to tempt Ray and a link that leads nowhere."""
    script = """
        ip link set lo up
        ip link add lan type veth peer name nowhere
        ip address add 192.0.2.1/24 dev lan
        ip link set lan up
        ip route add default dev lan
        strace -f -qq --seccomp-bpf -e trace=connect,bind,sendto,sendmsg,sendmmsg -e signal=none -o "$HOME/calls.txt" \\
            "$EEGSWEEP" run "$SPEC" --workspace "$HOME/w"
    """
    done = in_namespaces(script, "--net", HOME=tmp_path, SPEC=write_spec(tmp_path, small_spec()))
    assert done.returncode == 0, done.stderr
    calls = [line for line in (tmp_path / "calls.txt").read_text().splitlines() if "sa_family=AF_INET" in line]
    assert any("bind(" in line for line in calls)
    assert [
        line for line in calls if not any(own in line for own in ('"127.0.0.1"', '"::1"', '"::ffff:127.0.0.1"'))
    ] == []
