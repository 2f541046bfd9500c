"""What a finished sweep recorded of its folds."""

from infra.workspace import Workspace
from sweeps.ledger.fits import Fit, read_info
from sweeps.ledger.ledger import Ledger


def fold_infos(folder, name):
    """A list for each trial."""
    ledger = Ledger.read(Workspace.find(folder / "runs"), name)
    return [[ledger.info(t.key, Fit(fold)) for fold in ledger.folds(t.key)] for t in ledger.trials.values()]


def profile(folder, name, done):
    """Where a command's time went: before the first fit, in the fits of each kind, and after the last."""
    files = sorted(Workspace.find(folder / "runs").sweep(name).glob("folds/*/*.parquet"))
    infos = {file: read_info(file) for file in files}
    parts = [f"{min(info.started_at for info in infos.values()) - done.started_at:.0f} s before the first fit"]
    is_fold = {file: file.stem.removeprefix("fold-").isdigit() for file in files}
    for kind, wanted in (("folds", True), ("rungs", False)):
        if fits := [info for file, info in infos.items() if is_fold[file] == wanted]:
            seconds = sum(info.ended_at - info.started_at for info in fits)
            preparing = sum(info.first_step_at - info.started_at for info in fits)
            parts.append(f"{len(fits)} {kind} in {seconds:.0f} s of a worker, {preparing:.0f} of them before a step")
    after = done.started_at + done.seconds - max(info.ended_at for info in infos.values())
    return "; ".join([*parts, f"{after:.0f} s after the last"])
