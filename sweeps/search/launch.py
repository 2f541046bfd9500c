"""Start a sweep with its fixed costs overlapped: Ray's workers import PyTorch while the driver does."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from importlib import import_module
from typing import TYPE_CHECKING

from infra.imports import importing, uncollected
from infra.resources import cluster_address
from infra.waiting import announced
from infra.workspace import Workspace
from sweeps.errors import Refused
from sweeps.spec.loading import Loaded
from sweeps.trials import modules_to_preload

if TYPE_CHECKING:
    from sweeps.analysis.results import Conclusion, Results
    from sweeps.search.progress import Progress


def launch(
    loaded: Loaded,
    workspace: Workspace,
    address: str | None,
    *,
    spec: object,
    on_progress: Callable[["Progress"], object],
    on_searched: Callable[["Conclusion"], object],
) -> "Results":
    """`spec` is the path, name or mapping that the user gave, and `loaded` is its content."""
    _refuse_a_changed_spec(loaded, workspace)
    with ExitStack() as stack:
        with announced("Loading PyTorch and Ray"):
            from infra.ray_session import ray_session

            # If the imports are done there is nothing to overlap, and Ray can wait until the checks have passed.
            is_first = "sweeps.search.running" not in sys.modules
            if is_first and cluster_address(address) is None:
                with uncollected():
                    with importing("pytorch_lightning"):
                        preload = modules_to_preload(loaded.spec.resources.request())
                        stack.enter_context(ray_session(address, preload=preload))
                    import_module("sweeps.search.running")
            from sweeps.search.running import run_sweep
            from sweeps.tracking.origin import RunSource

        origin = RunSource.of(spec)
        return run_sweep(loaded, workspace, address, origin=origin, on_progress=on_progress, on_searched=on_searched)


def _refuse_a_changed_spec(loaded: Loaded, workspace: Workspace) -> None:
    """This runs before the slow imports. Counting the reusable folds needs them, so it is left to the dry run."""
    folder = workspace.sweep(loaded.spec.name)
    if not folder.exists():
        return
    from sweeps.ledger.ledger import Ledger
    from sweeps.search.resuming import require_same_spec

    if stored := Ledger.stored_plan(folder):
        try:
            require_same_spec(stored, loaded.spec, loaded.code)
        except Refused as refusal:
            raise Refused(f"{refusal} --dry-run counts the finished folds that would carry over.") from None
