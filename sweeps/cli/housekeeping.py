"""Commands that say what is running, and remove what is no longer wanted."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from infra.waiting import announced
from sweeps.cli.terminal import (
    JsonOption,
    OptionalSweepArgument,
    SweepArgument,
    WorkspaceOption,
    command,
    print_json,
)

if TYPE_CHECKING:
    from sweeps.housekeeping.status import Status

_YesOption = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask for confirmation.")]


def status(sweep: OptionalSweepArgument = None, workspace: WorkspaceOption = None, as_json: JsonOption = False) -> None:
    """Show a sweep's progress, its running folds and its best trial so far.

    It works from any terminal that can read the workspace.
    """
    with command():
        from infra.workspace import Workspace
        from sweeps.housekeeping.status import latest_sweep, status_of

        found = Workspace.find(workspace)
        shown = status_of(found, sweep or latest_sweep(found))
        if as_json:
            print_json(shown)
            return
        _print_status(shown)
        if others := [name for name in found.sweep_names() if name != shown.sweep and found.is_running(name)]:
            print(f"Also running: {', '.join(others)}.")


def delete(sweep: SweepArgument, yes: _YesOption = False, workspace: WorkspaceOption = None) -> None:
    """Delete a sweep and its MLflow runs. The models that were registered from it keep working."""
    with command(), _asking(yes, "Reading the sweeps", "Deleting") as confirm:
        from infra.workspace import Workspace
        from sweeps.housekeeping.deleting import delete_sweep

        kept = delete_sweep(Workspace.find(workspace), sweep, confirm)
        print(f"{sweep} is deleted. `eegsweep clean` removes the features that only it used.")
        if kept:
            print(f"Runs that stay in MLflow, because they hold registered models: {kept}.")


def clean(yes: _YesOption = False, workspace: WorkspaceOption = None, as_json: JsonOption = False) -> None:
    """Delete the cached features that no sweep uses, and the leftovers of failed promotions and deletions."""
    with command(), _asking(yes, "Finding what the sweeps use", "Removing") as confirm:
        from infra.workspace import Workspace
        from sweeps.housekeeping.cleaning import clean_cache

        cleaned = clean_cache(Workspace.find(workspace), confirm)
        if as_json:
            print_json(cleaned)
        else:
            print(f"Removed {cleaned.files:,} files: {cleaned.bytes / 1e6:,.1f} MB.")


@contextmanager
def _asking(yes: bool, before: str, after: str) -> Iterator[Callable[[str], None]]:
    """Yield the function that asks for confirmation.

    Slow work before and after is announced, but not during the prompt.
    """
    from sweeps.errors import Refused

    with ExitStack() as wait:

        def confirm(question: str) -> None:
            wait.close()
            if not yes:
                print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
                if sys.stdin.readline().strip().lower() not in ("y", "yes"):
                    raise Refused("Nothing was removed. Answer y, or pass --yes.")
            wait.enter_context(announced(after))

        wait.enter_context(announced(before))
        yield confirm


def _print_status(shown: "Status") -> None:
    from sweeps.cli.progress import duration, fit_line

    left = f", about {duration(shown.seconds_left)} left" if shown.seconds_left else ""
    print(f"{shown.sweep} is {shown.state}: {shown.trials_done} of {shown.trials_total} trials done{left}.")
    if shown.best is not None:
        leak = " (leaks subjects)" if shown.leaks_subjects else ""
        print(f"Best: trial {shown.best}, {shown.metric} {shown.best_score:.3f}{leak}.")
    for fit in shown.running:
        print(f"  {fit_line(fit)}, on {fit.node} ({fit.device})")
    if shown.state == "stopped":
        print("To resume the sweep, run the command that started it again.")
