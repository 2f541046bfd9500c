"""What a worker keeps from one order to the next."""

import gc
import os
import socket
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import torch
from threadpoolctl import threadpool_limits

from datamodules.serving.labelled import LabelledWindows
from eegsweep_settings import user_code, user_files
from infra.errors import InfraError
from infra.resources import Request
from sweeps.inference.bundle import Bundle
from sweeps.inference.screening import Screener
from sweeps.ledger.plan import Plan
from sweeps.spec.building import fits_in_one_pass
from sweeps.trials.gpus import gpu_fault
from sweeps.trials.messages import WorkOrder
from sweeps.trials.ranks import Group


@dataclass
class Context:
    """What all the orders of a run share. Each worker receives it once."""

    plans: dict[str, Plan]
    """The plans by name. The sweep's own plan has the name "", and an audit adds others."""
    workspace_cache: Path
    screener: Bundle | None = None
    group: Group | None = field(default=None, repr=False)
    """Set in a rank of DDP, once it has connected to the other ranks."""
    _last: LabelledWindows | None = field(default=None, repr=False)
    _threads: int = 0

    def __getstate__(self) -> dict[str, Any]:
        """Include the files that the settings name, since another node may not have them."""
        sources = [plan.code for plan in self.plans.values()]
        sources += [self.screener.description.code] if self.screener else []
        return vars(self) | {
            "files": {name: data for one in sources for name, data in user_files.contents(one).items()}
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        user_files.provide(state.pop("files"))
        vars(self).update(state)

    def cache(self) -> Path:
        """The node's EEGSWEEP_CACHE, or the workspace's cache if the node sees it, or a folder in the node's home."""
        if chosen := os.environ.get("EEGSWEEP_CACHE"):
            return Path(chosen)
        return self.workspace_cache if self.workspace_cache.parent.is_dir() else Path.home() / ".cache" / "eegsweep"

    def windows(self, order: WorkOrder) -> LabelledWindows:
        plan = self.plans[order.plan_name]
        pipeline = plan.pipeline(order.config)
        if self._last is None or self._last.cohort is not plan.cohort or self._last.pipeline != pipeline:
            self._last = None  # Two sets of features might not fit in memory at once.
            screen = Screener(self.screener) if self.screener else None
            self._last = LabelledWindows(plan.cohort, pipeline, self.cache(), screen)
        return self._last

    def request_for(self, order: WorkOrder, request: Request) -> Request:
        """The part of the sweep's request that this order can use.

        An estimator is fitted by one process, and on the CPU. One from outside scikit-learn keeps its share of a GPU,
        because it may use one, as XGBoost can.
        """
        if request.devices == 1 and not request.gpus:
            return request
        plan, model = self.plans[order.plan_name], order.config.model
        if not fits_in_one_pass(model, plan.pipeline(order.config), plan.cohort.outputs, plan.code):
            return request
        may_use_gpu = user_code.is_reference(model["kind"]) and not model["kind"].startswith("sklearn.")
        return replace(request, gpus=request.gpus if may_use_gpu else 0, devices=1)

    def take_resources(self, request: Request) -> str:
        """Limit this process to the requested cores, and return the device to train on."""
        threads = max(1, int(request.cpus))
        if threads != self._threads:
            self._threads = threads
            threadpool_limits(threads)
            torch.set_num_threads(threads)
        if not request.gpus or not torch.cuda.is_available():
            return "cpu"
        if fault := gpu_fault(request.gpu_index):
            raise InfraError(f"Node {socket.gethostname()}: {fault}")
        if request.gpu_index is not None:
            torch.cuda.set_device(request.gpu_index)
        return "cuda"

    def release(self) -> None:
        self._last = None
        gc.collect()
        with suppress(RuntimeError):  # After a GPU error this fails too, and would hide the cause.
            torch.cuda.empty_cache()
