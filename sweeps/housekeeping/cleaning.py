"""Remove the cached features that no sweep of a workspace uses, and what interrupted commands have left."""

import shutil
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from datamodules.preparation import cache
from infra.model_registry import UPLOAD, ModelRegistry
from infra.tracking import Store
from infra.workspace import Workspace
from sweeps.ledger.ledger import Ledger
from sweeps.record import Record
from sweeps.words import count

_ABANDONED_SECONDS = 3600


class Cleaned(Record):
    files: int
    bytes: int
    folders: int = 0
    """The number of folders that failed promotions and interrupted deletions left. Their files are in `files` too."""


def clean_cache(workspace: Workspace, confirm: Callable[[str], None]) -> Cleaned:
    """Remove unused files.

    `confirm` is called with a question, and raises to cancel. Refuses while a sweep is running.
    """
    with ExitStack() as stack:
        used: set[Path] = set()
        for name in workspace.sweep_names():
            used |= _files_of(stack.enter_context(Ledger.held(workspace, name)), workspace.cache)
        computed = ("features/*/*.npy", "features/*/stepped-*.signal")
        unused = [path for pattern in computed for path in workspace.cache.glob(pattern) if path not in used]
        # Partial files left by a killed worker. A recent one may still be being written, by another workspace.
        partial = workspace.cache.glob("features/*/.*.partial")
        unused += [path for path in partial if _is_abandoned(path)]
        folders = {path.parent for path in used}
        unused += [path for path in workspace.cache.glob("features/*/parsed-*.signal") if path.parent not in folders]
        leftovers = _leftovers(workspace)
        files = [*unused, *(path for folder in leftovers for path in folder.rglob("*") if path.is_file())]
        cleaned = Cleaned(files=len(files), bytes=sum(path.stat().st_size for path in files), folders=len(leftovers))
        parts = [f"{len(unused):,} files of features that no sweep uses"] if unused else []
        if leftovers:
            parts.append(f"{count(len(leftovers), 'folder')} left by failed promotions or interrupted deletions")
        if not parts:
            return cleaned
        question = f"Remove {' and '.join(parts)} ({cleaned.bytes / 1e6:,.1f} MB)?"
        if unused and not workspace.cache.is_relative_to(workspace.root):
            question = (
                f"Other workspaces may share {workspace.cache}, and would have to compute their features again. "
                f"{question}"
            )
        confirm(question)
        for path in unused:
            path.unlink(missing_ok=True)
        for folder in leftovers:
            shutil.rmtree(folder)
    return cleaned


def _is_abandoned(path: Path) -> bool:
    return time.time() - path.stat().st_mtime > _ABANDONED_SECONDS


def _leftovers(workspace: Workspace) -> list[Path]:
    """Return the folders that failed promotions and interrupted deletions left.

    The caller must hold every sweep's lock, so that none is being promoted. `adapt` takes no such lock, so its uploads
    count only once they are old.
    """
    names, artifacts = workspace.sweep_names(), workspace.root / "artifacts"
    found = workspace.trash() + [path for name in names for path in workspace.sweep(name).glob("refits/*")]

    def uploads(pattern: str) -> list[Path]:
        paths = artifacts.glob(f"*/*/artifacts/{pattern}")
        return [path for path in paths if path.parents[2].name in names or _is_abandoned(path)]

    found += uploads(f".{UPLOAD}*.partial")
    if whole := uploads(f"{UPLOAD}*"):
        for store in dict.fromkeys([Store.of(workspace), Store.own(workspace)]):
            if store.exists and store.artifacts:
                with store.reaching():
                    found += ModelRegistry(store).unregistered(whole)
    return list(dict.fromkeys(found))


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
