"""Remove the cached features that no sweep of a workspace uses."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from datamodules.preparation import cache
from infra.workspace import Workspace
from sweeps.ledger.ledger import Ledger
from sweeps.record import Record

_ABANDONED_SECONDS = 3600


class Cleaned(Record):
    files: int
    bytes: int


def clean_cache(workspace: Workspace, confirm: Callable[[str], None]) -> Cleaned:
    """`confirm` is given the question, and raises to call it off. A running sweep refuses it."""
    with ExitStack() as stack:
        used: set[Path] = set()
        for name in workspace.sweep_names():
            used |= _files_of(stack.enter_context(Ledger.held(workspace, name)), workspace.cache)
        computed = ("features/*/*.npy", "features/*/stepped-*.signal")
        unused = [path for pattern in computed for path in workspace.cache.glob(pattern) if path not in used]
        # What a killed worker left. A recent one may be another workspace's, and still be written.
        partial = workspace.cache.glob("features/*/.*.partial")
        unused += [path for path in partial if time.time() - path.stat().st_mtime > _ABANDONED_SECONDS]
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
            if pipeline.conditioning.steps:
                files.add(entry.windows.with_name(cache.stepped_name(pipeline.conditioning)))
            if plan.data.screener:  # Only the loaded screener could name its tables of windows. They are small.
                files.update(entry.windows.parent.glob("windows-*.npy"))
    return files
