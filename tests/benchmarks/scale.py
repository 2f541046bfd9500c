"""Many tiny trials, so that the driver is what limits the sweep."""

import numpy as np

from infra.tracking import Store
from infra.workspace import Workspace
from tests.benchmarks import commands
from tests.benchmarks.ledgers import fold_infos
from tests.benchmarks.memory import peak_mb
from tests.benchmarks.table import Row

TRIALS, SMOKE_TRIALS, FOLDS, SUBJECTS = 1000, 10, 5, 20
PARTS, RATE_RATIO, MEMORY_RATIO, FOLDS_A_SECOND = 5, 0.8, 1.2, 30


def measure(folder, options):
    trials = SMOKE_TRIALS if options.smoke else TRIALS
    spec = {
        "name": "scale",
        "data": {"dataset": "simulated", "subjects": SUBJECTS},
        "features": {"kind": "band_power"},
        "model": {"kind": "linear", "c": {"log": [0.001, 100]}},
        "validation": {"folds": FOLDS},
        "search": {"sampler": "random", "trials": trials, "prune": False},
    }
    done = commands.sweep(folder, spec, watch=True)
    read = commands.eegsweep(folder, "results", "scale")
    listed, tracked = sum(trial["folds_done"] for trial in read.answer["trials"]), _fold_runs(folder)
    infos = [info for trial in fold_infos(folder, "scale") for info in trial]
    ends = np.sort([info.ended_at for info in infos])
    text, after = (
        f"Logistic regression, {SUBJECTS} subjects: {trials} trials x {FOLDS} folds",
        done.started_at + done.seconds,
    )
    yield Row(
        text,
        f"sweep {done.seconds:.1f} ({after - ends[-1]:.1f} after the last fold), results {read.seconds:.1f}",
        target=f"{trials * FOLDS} folds in both",
        met=listed == tracked == trials * FOLDS,
        details=f"{tracked} in MLflow, {listed} in `results`",
    )

    each = len(ends) // PARTS
    edges = np.array([min(info.started_at for info in infos), *ends[each - 1 :: each]])
    at, megabytes, _, cpu_seconds = np.array([sample[:4] for sample in done.samples]).T
    rates, memory = each / np.diff(edges), np.interp(edges[1:], at, megabytes)
    # The whole includes start-up and the results, but also what MLflow's mirror had left to write after the last fold.
    costs, whole = np.diff(np.interp(edges, at, cpu_seconds)) / each, cpu_seconds[-1] / len(ends)
    text, ratio = "The last fifth against the first", rates[-1] / rates[0]
    details = f"folds a second: {_listed(rates, '.1f')}; the driver's CPU seconds a fold: {_listed(costs, '.3f')}"
    yield Row(text, "", f"{ratio:.2f}x the rate", f"at least {RATE_RATIO}x", ratio >= RATE_RATIO, details)
    ratio = memory[-1] / memory[0]
    details = f"the driver's RssAnon after each fifth: {_listed(memory, '.0f')} MB; peak {peak_mb(done.samples):.0f} MB"
    yield Row(text, "", f"{ratio:.2f}x the memory", f"at most {MEMORY_RATIO}x", ratio <= MEMORY_RATIO, details)
    rate, training = len(ends) / done.seconds, np.mean([info.ended_at - info.started_at for info in infos])
    details = f"a fold takes {1000 * whole:.0f} ms of the driver's CPU, and {1000 * training:.0f} ms on a worker"
    verdict = f"at least {FOLDS_A_SECOND}", rate >= FOLDS_A_SECOND
    yield Row("The whole command, MLflow included", "", f"{rate:.1f} folds a second", *verdict, details)


def _listed(values, form):
    return ", ".join(format(value, form) for value in values)


def _fold_runs(folder):
    client = Store.of(Workspace.find(folder / "runs")).client()
    experiments = [client.get_experiment_by_name("scale").experiment_id]
    wanted, count, token = "tags.`eegsweep.kind` = 'fold' and attributes.status = 'FINISHED'", 0, None
    while True:
        page = client.search_runs(experiments, wanted, page_token=token)
        count += len(page)
        if not (token := page.token):
            return count
