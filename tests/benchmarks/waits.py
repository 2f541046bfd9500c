"""How long the quick commands take, as multiples of importing PyTorch."""

import json
import statistics
import subprocess
import sys
import time

from datamodules import Simulated
from tests.benchmarks import commands
from tests.benchmarks.table import Row

REPEATS = 3
SPEC = {
    "name": "noise",
    "data": {"dataset": "manifest", "path": "eeg/manifest.csv"},
    "features": {"kind": "band_power", "bands": {"choice": ["alpha", "beta"]}},
    "model": {"kind": "linear"},
}
# The arguments, the exit code and the target.
WAITS = {
    "`predict`, one file": (["predict", "m", "eeg/s001.edf"], 0, 3),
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
    floor = _seconds(folder, 0, "-c", "import torch")
    for text, (arguments, exit_code, most) in WAITS.items():
        seconds = _seconds(folder, exit_code, "-m", "sweeps", *arguments, "--workspace", "runs")
        times = f"eegsweep {seconds:.1f}, importing PyTorch {floor:.1f}"
        yield Row(text, times, f"{seconds / floor:.2f}x the time", f"at most {most:g}x", seconds <= most * floor)
