"""Report a sweep's status. This only reads the workspace, so it works while the sweep is running."""

import re
from datetime import UTC, datetime
from typing import Literal

from infra.workspace import Workspace
from sweeps.errors import Refused
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.ledger.ledger import Ledger
from sweeps.record import Record
from sweeps.search.progress import Progress, RunningFit

_OUTER = re.compile(r".*\.outer-\d+")
State = Literal["running", "stopped", "finished"]


class Status(Record):
    sweep: str
    state: State
    trials_done: int
    trials_total: int
    best: int | None
    """The number of the best trial so far."""
    best_score: float | None
    metric: str
    leaks_subjects: bool
    begun: datetime
    running: list[RunningFit]
    seconds_left: float | None


def status_of(workspace: Workspace, name: str) -> Status:
    # Checked first, so that a sweep that ends in the meantime is shown as running, never as stopped.
    is_running = workspace.is_running(name) if name in workspace.sweep_names() else False
    ledger = Ledger.read(workspace, name)
    plan, progress = ledger.plan, Progress.saved(ledger)
    done = sum(trial.state != "running" for trial in ledger.trials.values())
    if progress:
        finished, total = progress.finished, progress.trials
    else:  # In eegsweep 0.1, the stored estimate was the only sign that a sweep had ended.
        finished = ledger.note("estimate") is not None and done == len(ledger.trials)
        total = done if finished else plan.spec.search.trials or 0
    state: State = "stopped"
    if is_running:
        state = "running"
    elif finished:
        state = "finished"
    best = next(iter(Leaderboard(ledger).ranked()), None)
    live = progress if is_running else None
    return Status(
        sweep=name,
        state=state,
        trials_done=done,
        trials_total=max(total, len(ledger.trials)),
        best=best.number if best else None,
        best_score=best.score if best else None,
        metric=plan.metric.name,
        leaks_subjects=plan.leaks,
        begun=datetime.fromtimestamp(int(plan.created_at), UTC),
        running=live.running if live else [],
        seconds_left=live.seconds_left if live else None,
    )


def latest_sweep(workspace: Workspace) -> str:
    """Return the sweep that was started or resumed last. Running sweeps are preferred, and outer folds come last."""

    def recency(name: str) -> tuple[bool, bool, float]:
        started_at = (workspace.sweep(name) / "sweep.json").stat().st_mtime
        return not _OUTER.fullmatch(name), workspace.is_running(name), started_at

    if not (names := workspace.sweep_names()):
        raise Refused(f"Nothing has been run in {workspace.root}. Check --workspace, or run a sweep first.")
    return max(names, key=recency)
