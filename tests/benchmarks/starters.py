"""Write the starter for some data and run it, as a user would."""

import sys
import time
from typing import NamedTuple

import pytest

from infra.workspace import Workspace
from sweeps.analysis.results import Results, results_of
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.ledger.ledger import Ledger
from tests.benchmarks import commands
from tests.sweeping import invoke, run_in_process


class Outcome(NamedTuple):
    ledger: Ledger
    results: Results
    seconds: float
    """With Ray, the whole command's. Without it, this process's time on the processor."""
    first_best_seconds: float | None
    """From the start of the command to the first complete trial. Measured only with Ray."""


def write(data, folder, *flags):
    """`flags` are those of `eegsweep init`."""
    spec = folder / "starter.yaml"
    _in_this_process("init", data, "--output", spec, "--workspace", folder / "runs", *flags)
    return spec


def run(spec, seed, *settings, with_ray, name=None):
    """Runs of one spec share a workspace, so only the first computes features."""
    workspace, name = Workspace(spec.parent / "runs"), name or f"seed-{seed}"
    arguments = ["run", spec, "--workspace", workspace.root]
    for setting in (f"name={name}", f"seed={seed}", *settings):
        arguments += ["--set", setting]
    if with_ray:
        done = commands.run([sys.executable, "-m", "sweeps", *arguments], spec.parent)
        ledger = Ledger.read(workspace, name)
        first_best = min(trial.ended_at for trial in Leaderboard(ledger).ranked()) - done.started_at
        return Outcome(ledger, results_of(ledger, workspace), done.seconds, first_best)
    began = time.process_time()
    with pytest.MonkeyPatch.context() as patch:
        run_in_process(patch)
        _in_this_process(*arguments)
    seconds, ledger = time.process_time() - began, Ledger.read(workspace, name)
    return Outcome(ledger, results_of(ledger, workspace), seconds, None)


def _in_this_process(*arguments):
    done = invoke(*arguments)
    if done.exit_code:
        raise RuntimeError(f"eegsweep {arguments[0]} exited with {done.exit_code}:\n{done.stderr}")
