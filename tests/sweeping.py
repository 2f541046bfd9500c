"""Small sweeps, and ways to run them and look at what they left."""

import json
import random
import subprocess
import sysconfig
import time
from copy import copy
from pathlib import Path

import psutil
import yaml

COMMAND = str(Path(sysconfig.get_path("scripts"), "eegsweep"))


def small_spec(**sections):
    """A linear model on band power: a fold takes milliseconds. Sections are merged into it, key by key."""
    spec = {
        "name": "small",
        "data": {"dataset": "simulated", "subjects": 20, "seconds": 12, "n_channels": 4, "window_seconds": 2},
        "features": {"kind": "band_power", "bands": {"choice": ["theta", "beta"]}},
        "model": {"kind": "linear"},
        "validation": {"folds": 3},
        "search": {"sampler": "grid", "prune": False},
        "resources": {"reuse_folds": False},  # Two sweeps that a test compares must both be trained.
    }
    for key, value in sections.items():
        replaces = not isinstance(value, dict) or {"kind", "dataset", "choice"} & set(value)
        spec[key] = value if replaces else spec.get(key, {}) | value
    return spec


def write_spec(folder, spec):
    path = folder / f"{spec['name']}.yaml"
    path.write_text(yaml.safe_dump(spec))
    return path


def run_in_process(monkeypatch, slots=1, seed=0):
    """Stands in for Ray. With several `slots`, that many orders are under way, and `seed` says which reports next."""
    import sweeps.search.running  # noqa: F401  Once it is imported, nothing starts Ray early.
    from infra.orders import Update
    from infra.ray_session import Cluster
    from sweeps.search import session

    ran = []

    def run_orders(cluster, source, work, context, needs):
        generator, idle, busy = random.Random(seed), [copy(context) for _ in range(slots)], []
        while True:
            while idle and (order := source.next_order(slots)) is not None:
                ran.append(order)
                worker = idle.pop()
                busy.append((order, worker, work(worker, order, needs.request_for(order))))
            if not busy:
                return
            place = generator.randrange(len(busy))
            order, worker, results = busy[place]
            # A fit runs to its end before the next worker's turn, as all of them share this process's random state.
            for result in results:
                goes_on = source.on_result(order, result)
                if not (goes_on and isinstance(result, Update)):
                    break
            else:
                goes_on = False
            if not goes_on:
                results.close()
                idle.append(busy.pop(place)[1])
                source.on_end(order, None)

    monkeypatch.setattr(session.Session, "cluster", Cluster(embedded=True))
    monkeypatch.setattr(session, "run_orders", run_orders)
    return ran


def invoke(*arguments):
    """The command line, in this process."""
    from typer.testing import CliRunner

    from sweeps.cli.main import app

    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def invoke_json(*arguments):
    result = invoke(*arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def start(*arguments, **options):
    """The command line, in a process of its own."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([COMMAND, *map(str, arguments)], start_new_session=True, **pipes | options)


def wait_until(condition, process=None, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)


def still_running(processes):
    def runs(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [process for process in processes if runs(process)]


def ledger_of(workspace, name="small"):
    from infra.workspace import Workspace
    from sweeps.ledger.ledger import Ledger

    return Ledger.read(Workspace(workspace), name)


def client_of(workspace):
    from mlflow import MlflowClient

    uri = f"sqlite:///{workspace / 'mlflow.db'}"
    return MlflowClient(uri, uri)


def runs_of(workspace, kind, name="small"):
    client = client_of(workspace)
    experiment = client.get_experiment_by_name(name).experiment_id
    return client.search_runs([experiment], f"tags.`eegsweep.kind` = '{kind}'")
