"""Live progress: one bar on a terminal, and a few lines where standard error is a file or a pipe."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.progress import BarColumn, MofNCompleteColumn, ProgressColumn, TextColumn
from rich.progress import Progress as Bar

from infra.waiting import Advance
from sweeps.cli.terminal import console

if TYPE_CHECKING:
    from sweeps.search.progress import Progress, RunningFit

_SECONDS_BETWEEN_LINES = 60
_PARTS = 10


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def fit_line(fit: "RunningFit") -> str:
    return f"trial {fit.trial} {fit.fit}, {fit.epochs_done} epochs done"


def _line(progress: "Progress") -> str:
    parts = [f"{progress.name}: {progress.trials_done} of {progress.trials} trials done"]
    if progress.best is not None:
        leak = " (leaks subjects)" if progress.leaks else ""
        parts.append(f"best {progress.metric} {progress.best:.3f}{leak}")
    if progress.seconds_left and progress.trials_done < progress.trials:
        parts.append(f"about {duration(progress.seconds_left)} left")
    if progress.running:
        parts.append(f"now {fit_line(progress.running[0])}")
    elif not progress.share_done:
        parts.append("preparing features and training the first folds")
    return ", ".join(parts)


def _bar(*more: ProgressColumn) -> Bar:
    """Make a bar on standard error that disappears when the work is done."""
    text = TextColumn("{task.description}", markup=False)
    return Bar(BarColumn(20), text, *more, console=console(stderr=True), transient=True, refresh_per_second=2)


@contextmanager
def counting_bar(doing: str, total: int) -> Iterator[Advance]:
    """Show `infra.waiting.counting` as a bar."""
    with _bar(MofNCompleteColumn()) as bar:
        task = bar.add_task(doing, total=total)
        yield lambda: bar.advance(task)


@contextmanager
def showing_progress() -> Iterator[Callable[["Progress"], None]]:
    """Yield the function that shows a sweep's progress."""
    if sys.stderr.isatty():
        with _bar() as bar:
            task = bar.add_task("Starting", total=None)
            yield lambda progress: bar.update(task, total=1, completed=progress.share_done, description=_line(progress))
        return
    shown_at: dict[tuple[str, int], float] = {}

    def log(progress: "Progress") -> None:
        """Print a line after each tenth of the trials, and once a minute where that takes longer."""
        stage, now = (progress.name, _PARTS * progress.trials_done // max(progress.trials, 1)), time.monotonic()
        if stage not in shown_at or now - shown_at[stage] > _SECONDS_BETWEEN_LINES:
            shown_at[stage] = now
            print(_line(progress), file=sys.stderr, flush=True)

    yield log
