"""What a worker keeps from one order to the next."""

import gc
import os
import socket
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from threadpoolctl import threadpool_limits

from datamodules.serving.labelled import LabelledWindows
from eegsweep_settings import user_files
from infra.errors import InfraError
from infra.resources import Request
from sweeps.inference.bundle import Bundle
from sweeps.inference.screening import Screener
from sweeps.ledger.plan import Plan
from sweeps.trials.cards import card_fault
from sweeps.trials.messages import WorkOrder


@dataclass
class Context:
    """What all the orders of a run share. Each worker gets it once."""

    plans: dict[str, Plan]
    """By name. The sweep's own is under ""; an audit adds others."""
    workspace_cache: Path
    screener: Bundle | None = None
    ranks: Any = field(default=None, repr=False)
    """The processes that share this worker's fits, once they are started."""
    _last: LabelledWindows | None = field(default=None, repr=False)
    _threads: int = 0

    def __getstate__(self) -> dict[str, Any]:
        """The files that settings name go along to another process."""
        sources = [plan.code for plan in self.plans.values()]
        sources += [self.screener.description.code] if self.screener else []
        return vars(self) | {
            "files": {name: data for one in sources for name, data in user_files.contents(one).items()}
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        user_files.provide(state.pop("files"))
        vars(self).update(state)

    def cache(self) -> Path:
        """This node's own choice; else the workspace's, where the node can see it; else one in its home."""
        if chosen := os.environ.get("EEGSWEEP_CACHE"):
            return Path(chosen)
        return self.workspace_cache if self.workspace_cache.parent.is_dir() else Path.home() / ".cache" / "eegsweep"

    def windows(self, order: WorkOrder) -> LabelledWindows:
        plan = self.plans[order.plan_name]
        pipeline = plan.pipeline(order.config)
        if self._last is None or self._last.cohort is not plan.cohort or self._last.pipeline != pipeline:
            self._last = None  # Two at once might not fit.
            screen = Screener(self.screener) if self.screener else None
            self._last = LabelledWindows(plan.cohort, pipeline, self.cache(), screen)
        return self._last

    def take_resources(self, request: Request) -> str:
        """Keep to the requested cores, and return the device to train on."""
        threads = max(1, int(request.cpus))
        if threads != self._threads:
            self._threads = threads
            threadpool_limits(threads)
            torch.set_num_threads(threads)
        if not request.gpus or not torch.cuda.is_available():  # A worker that was given no GPU can still see them all.
            return "cpu"
        if fault := card_fault():
            raise InfraError(f"Node {socket.gethostname()}: {fault}")
        return "cuda"

    def release(self) -> None:
        self._last = self.ranks = None
        gc.collect()
        with suppress(RuntimeError):  # After an error on the card this fails too, and would hide the cause.
            torch.cuda.empty_cache()
