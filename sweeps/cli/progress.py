"""Live progress: a bar on a terminal, and a line for each finished trial in a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.progress import BarColumn, TextColumn
from rich.progress import Progress as Bar

from sweeps.cli.terminal import console

if TYPE_CHECKING:
    from sweeps.search.scheduler import Progress


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def _line(progress: "Progress") -> str:
    parts = [f"{progress.name}: {progress.trials_done} of {progress.trials} trials done"]
    if progress.best is not None:
        parts.append(f"best {progress.metric} {progress.best:.3f}" + " (leaks subjects)" * progress.leaks)
    if progress.seconds_left and progress.trials_done < progress.trials:
        parts.append(f"about {duration(progress.seconds_left)} left")
    return ", ".join(parts)


@contextmanager
def showing_progress() -> Iterator[Callable[["Progress"], None]]:
    if sys.stderr.isatty():
        text = TextColumn("{task.description}", markup=False)
        with Bar(BarColumn(20), text, console=console(stderr=True), transient=True, refresh_per_second=2) as bar:
            task = bar.add_task("Checking the spec and the data", total=None)
            yield lambda progress: bar.update(task, total=1, completed=progress.share_done, description=_line(progress))
        return
    shown = set()

    def log(progress: "Progress") -> None:
        if (progress.name, progress.trials_done) not in shown:
            shown.add((progress.name, progress.trials_done))
            print(_line(progress), file=sys.stderr, flush=True)

    yield log
