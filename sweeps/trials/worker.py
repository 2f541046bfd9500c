"""An order on a worker: prepare the features, then train fold after fold. Workers compute; the driver records."""

import gc
import os
import traceback
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import torch
from threadpoolctl import threadpool_limits

from datamodules.errors import DataError
from infra.resources import Request
from lightning_modules.errors import Diverged
from sweeps.errors import DISK_FULL, REFUSALS, disk_full
from sweeps.inference.bundle import Bundle
from sweeps.inference.screening import Screener
from sweeps.ledger.plan import Plan
from sweeps.trials.fold import LabelledWindows, train_fold
from sweeps.trials.messages import Failure, Outcome, Ready, WorkOrder


@dataclass
class Context:
    """What all the orders of a run share. Each worker gets it once."""

    plans: dict[str, Plan]
    """By plan_name. The sweep's own is under ""."""
    workspace_cache: Path
    screener: Bundle | None = None
    _last: LabelledWindows | None = field(default=None, repr=False)
    _threads: int = 0

    def cache(self) -> Path:
        """This node's own choice; else the workspace's, where the node can see it; else one in its home."""
        if chosen := os.environ.get("EEGSWEEP_CACHE"):
            return Path(chosen)
        return self.workspace_cache if self.workspace_cache.parent.is_dir() else Path.home() / ".cache" / "eegsweep"

    def windows(self, order: WorkOrder) -> LabelledWindows:
        plan = self.plans[order.plan_name]
        pipeline = plan.pipeline(order.config)
        if self._last is None or self._last.plan is not plan or self._last.pipeline != pipeline:
            self._last = None
            self._last = LabelledWindows(
                plan, pipeline, self.cache(), Screener(self.screener) if self.screener else None
            )
        return self._last

    def use_threads(self, count: int) -> None:
        if count != self._threads:
            self._threads = count
            threadpool_limits(count)
            torch.set_num_threads(count)

    def release(self) -> None:
        self._last = None
        gc.collect()
        torch.cuda.empty_cache()


def work(context: Context, order: WorkOrder, request: Request) -> Iterator[Outcome]:
    # A worker that was given no GPU can still see them all.
    device = "cuda" if request.gpus and torch.cuda.is_available() else "cpu"
    context.use_threads(max(1, int(request.cpus)))
    prepared = False
    try:
        windows = context.windows(order)
        prepared = True
        windows.store.keep_on(device, request.gpus)
        yield Ready()
        for fit in order.fits:
            yield train_fold(windows, order.config, fit, device)
        return
    except (Exception, SystemExit) as error:
        failure = _explain(error, prepared)
    windows = None  # type: ignore[assignment]
    context.release()
    yield failure


def _explain(error: BaseException, prepared: bool) -> Failure:
    if isinstance(error, OSError) and error.errno in DISK_FULL:
        return Failure(disk_full(error), fatal=True)
    if isinstance(error, DataError | OSError) and not prepared:
        return Failure(str(error), fatal=True)
    if isinstance(error, torch.OutOfMemoryError | MemoryError) or "can't allocate memory" in str(error):
        return Failure("It ran out of memory. Lower train.batch_size, or raise its share in resources.")
    if isinstance(error, (Diverged, *REFUSALS)):
        return Failure(str(error))
    return Failure(f"{type(error).__name__}: {error}", trace=traceback.format_exc())
