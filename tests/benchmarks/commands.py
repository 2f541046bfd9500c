"""Run a whole command in a fresh process, and time it."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Any, NamedTuple

from tests.benchmarks.memory import watching

ROOT = Path(__file__).parents[2]
# With one of these set, a side would find a warm cache, or write to the user's own store or cluster.
REDIRECTING = ("EEGSWEEP_CACHE", "EEGSWEEP_WORKSPACE", "MLFLOW_TRACKING_URI", "MLFLOW_REGISTRY_URI", "RAY_ADDRESS")


class Finished(NamedTuple):
    started_at: float
    seconds: float
    answer: Any
    samples: list

    @property
    def cpu_seconds(self):
        """Of all the processes that were watched."""
        return sum({pid: seconds for sample in self.samples for pid, seconds in sample.cpu_seconds.items()}.values())


def run(arguments, folder, variables=None, watch=False):
    """The answer is the standard output. Only `watch` samples memory, because sampling takes processor time."""
    arguments, variables = list(map(str, arguments)), {**os.environ, "PYTHONPATH": str(ROOT), **(variables or {})}
    with TemporaryFile("w+") as output, TemporaryFile("w+") as errors:
        started_at, began = time.time(), time.perf_counter()
        with (
            subprocess.Popen(arguments, cwd=folder, env=variables, stdout=output, stderr=errors) as process,
            watching(process.pid if watch else None) as samples,
        ):
            process.wait()
            seconds = time.perf_counter() - began
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise RuntimeError(f"{' '.join(arguments)} exited with {process.returncode}:\n{errors.read()[-4000:]}")
        return Finished(started_at, seconds, output.read(), samples)


def eegsweep(folder, *arguments, watch=False, checkout=ROOT):
    """The workspace is `folder/runs`."""
    command = [sys.executable, "-m", "sweeps", *arguments, "--workspace", folder / "runs", "--json"]
    done = run(command, folder, {"PYTHONPATH": str(checkout)}, watch)
    return done._replace(answer=json.loads(done.answer))


def sweep(folder, spec, watch=False, checkout=ROOT):
    folder.mkdir(exist_ok=True)
    (folder / "spec.yaml").write_text(json.dumps(spec))
    done = eegsweep(folder, "run", "spec.yaml", watch=watch, checkout=checkout)
    if failed := [trial for trial in done.answer["trials"] if trial["state"] == "failed"]:
        raise RuntimeError(f"{len(failed)} trials failed, so the time means nothing: {failed[0]['error']}")
    return done


def script(module, folder, job, python=sys.executable, variables=None, watch=False):
    """Run a module that reads job.json and writes answer.json in its working folder."""
    folder.mkdir()
    (folder / "job.json").write_text(json.dumps(job))
    # A Ray head asks cloud metadata addresses where it runs, unless its home holds this file.
    with TemporaryDirectory(prefix="ray-", dir="/tmp") as home:
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        private = {"HOME": home, "RAY_TMPDIR": home, "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
        done = run([python, "-m", f"tests.benchmarks.{module}"], folder, private | (variables or {}), watch)
    return done._replace(answer=json.loads((folder / "answer.json").read_text()))


def warm_up(data):
    """Bring the libraries and the recordings into the system's file cache. Otherwise the first side pays for both."""
    run([sys.executable, "-c", "import mlflow, optuna, pytorch_lightning, ray.tune, scipy.signal"], ROOT)
    for file in data.rglob("*.mat"):
        file.read_bytes()
