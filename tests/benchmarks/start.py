"""From the start of the command to its first training step, with a warm cache."""

from tests.benchmarks import commands, workloads
from tests.benchmarks.ledgers import fold_infos
from tests.benchmarks.table import Row

REPEATS = 2


def measure(folder, options):
    spec = workloads.NARROW.tiny().spec(options.data)
    spec["train"]["steps"] = 1  # Whatever follows the first step is not timed.
    spec["resources"] = {"reuse_folds": False}
    commands.sweep(folder, spec)
    ours, floor = [], []
    for repeat in range(1 if options.smoke else REPEATS):
        name = f"warm-{repeat}"  # Under the old name the sweep would resume, and train nothing.
        done = commands.sweep(folder, spec | {"name": name})
        ours.append(min(info.first_step_at for trial in fold_infos(folder, name) for info in trial) - done.started_at)
        done = commands.script("yardsticks.imports", folder / name, {})
        floor.append(done.answer - done.started_at)
    ratio = min(ours) / min(floor)
    yield Row(
        f"To the first step of a new sweep in a used workspace, best of {len(ours)}",
        f"eegsweep {min(ours):.1f}, `ray.init` and importing Lightning {min(floor):.1f}",
        f"{ratio:.2f}x the time",
        "at most 1x",
        ratio <= 1,
    )
