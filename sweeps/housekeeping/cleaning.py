"""Remove the cached features that no sweep of a workspace uses."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from datamodules.preparation import cache
from infra.workspace import Workspace
from sweeps.ledger.ledger import Ledger
from sweeps.record import Record


class Cleaned(Record):
    files: int
    bytes: int


def clean_cache(workspace: Workspace, confirm: Callable[[str], None]) -> Cleaned:
    """`confirm` is given the question, and raises to call it off. A running sweep refuses it."""
    with ExitStack() as stack:
        used: set[Path] = set()
        for name in workspace.sweep_names():
            used |= _files_of(stack.enter_context(Ledger.held(workspace, name)), workspace.cache)
        unused = [path for path in workspace.cache.glob("features/*/*.npy") if path not in used]
        folders = {path.parent for path in used}
        unused += [path for path in workspace.cache.glob("features/*/parsed-*.signal") if path.parent not in folders]
        cleaned = Cleaned(files=len(unused), bytes=sum(path.stat().st_size for path in unused))
        if not unused:
            return cleaned
        question = f"Remove {cleaned.files:,} files of features ({cleaned.bytes / 1e6:,.1f} MB) that no sweep uses?"
        if not workspace.cache.is_relative_to(workspace.root):
            question = f"Other workspaces may share {workspace.cache}, and would compute theirs again. {question}"
        confirm(question)
        for path in unused:
            path.unlink(missing_ok=True)
    return cleaned


def _files_of(ledger: Ledger, folder: Path) -> set[Path]:
    plan = ledger.plan
    recordings = [(checked.recording, checked.digest) for checked in plan.cohort.recordings]
    pipelines = [plan.pipeline(trial.config) for trial in ledger.trials.values()]
    files: set[Path] = set()
    for pipeline in {cache.key_of(pipeline): pipeline for pipeline in pipelines}.values():
        for entry in cache.entries(folder, recordings, pipeline):
            files |= {entry.windows, *entry.parts}
            if plan.data.screener:  # Only the loaded screener could name its tables of windows. They are small.
                files.update(entry.windows.parent.glob("windows-*.npy"))
    return files
