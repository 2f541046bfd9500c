"""How long the quick commands take, as multiples of importing PyTorch, and how long an ensemble takes on a cohort."""

import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

from datamodules import Simulated
from tests.benchmarks import commands
from tests.benchmarks.table import Row

REPEATS = 3
COHORT = "ahepa-dementia"
SPEC = {
    "name": "noise",
    "data": {"dataset": "manifest", "path": "eeg/manifest.csv"},
    "features": {"kind": "band_power", "bands": {"choice": ["alpha", "beta"]}},
    "model": {"kind": "linear"},
}
# The arguments, the exit code and the target.
WAITS = {
    "`predict`, one file": (["predict", "m", "eeg/s001.edf"], 0, 3),
    "`predict DIR`, one file": (["predict", "exported", "eeg/s001.edf"], 0, 2.8),
    "`inspect`, a manifest of 36 small EDF files": (["inspect", "eeg/manifest.csv"], 0, 1.5),
    "`run`, refusing a changed spec": (["run", "spec.yaml", "--set", "model.c=2"], 2, 1),
    "`promote`, refusing": (["promote", "noise", "--as", "m"], 2, 1.5),
}


def _seconds(folder, exit_code, *arguments):
    times = []
    for _ in range(REPEATS):
        began = time.perf_counter()
        done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
        times.append(time.perf_counter() - began)
        assert done.returncode == exit_code, done.stderr
    return statistics.median(times)


def measure(folder, options):
    Simulated(path=folder / "eeg", subjects=36, seconds=10, effect=0).prepare_data()
    (folder / "spec.yaml").write_text(json.dumps(SPEC))
    commands.eegsweep(folder, "run", "spec.yaml")
    commands.eegsweep(folder, "promote", "noise", "--as", "m", "--force")
    commands.eegsweep(folder, "export", "m", "--output", "exported")
    floor = _seconds(folder, 0, "-c", "import torch")
    for text, (arguments, exit_code, most) in WAITS.items():
        seconds = _seconds(folder, exit_code, "-m", "sweeps", *arguments, "--workspace", "runs")
        times = f"eegsweep {seconds:.1f}, importing PyTorch {floor:.1f}"
        yield Row(text, times, f"{seconds / floor:.2f}x the time", f"at most {most:g}x", seconds <= most * floor)


def ensemble(folder, options):
    """The earlier release trains its starter's ensemble, because it cannot open a model of this one."""
    checkout, data = os.environ.get("EARLIER_CHECKOUT"), Path(os.environ.get("EEGSWEEP_TEST_DATA", ""), COHORT)
    if not (checkout and data.is_dir()):
        yield Row(details=f"skipped: it needs EARLIER_CHECKOUT, and {COHORT} in EEGSWEEP_TEST_DATA")
        return
    checkout, data = Path(checkout).resolve(), data.resolve()
    train_starter(folder, checkout, data)
    yield from score_cohort(folder, checkout, data, 1 if options.smoke else REPEATS)


def train_starter(folder, checkout, data):
    labels = "data.labels={A: dementia, C: control, F: null}"
    init = ["init", data, "--output", "starter.yaml", "--set", labels, "--workspace", "runs"]
    commands.run([sys.executable, "-m", "sweeps", *init], folder, {"PYTHONPATH": str(checkout)})
    commands.eegsweep(folder, "run", "starter.yaml", checkout=checkout)
    commands.eegsweep(folder, "promote", "starter", "--as", "m", checkout=checkout)
    commands.eegsweep(folder, "export", "m", "--output", "exported")


def score_cohort(folder, checkout, data, repeats):
    sides = {"earlier": ("m", checkout), "registered": ("m", commands.ROOT), "exported": ("exported", commands.ROOT)}
    runs = {side: [] for side in sides}
    for _ in range(repeats):  # The sides alternate, so that a change in the machine's load affects them all.
        for side, (model, code) in sides.items():
            runs[side].append(commands.eegsweep(folder, "predict", model, data, checkout=code))
    seconds = {side: statistics.median(run.seconds for run in own) for side, own in runs.items()}
    answers = {side: [one["probabilities"]["dementia"] for one in own[0].answer] for side, own in runs.items()}
    for side in ("registered", "exported"):
        ratio = seconds["earlier"] / seconds[side]
        difference = max(abs(now - then) for now, then in zip(answers[side], answers["earlier"], strict=True))
        yield Row(
            f"`predict`, the starter's ensemble ({side}) on {len(answers[side])} recordings",
            f"now {seconds[side]:.1f}, earlier {seconds['earlier']:.1f}",
            f"{ratio:.2f}x as fast",
            "at least 3x",
            ratio >= 3,
            f"probabilities differ by at most {difference:.1g}",
        )
