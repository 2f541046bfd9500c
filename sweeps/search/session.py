"""A Ray that is started only when there is work for it, and checked before it gets any."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property

import torch

from infra.ray_session import Cluster, ray_session
from infra.resources import cluster_address
from infra.tuning import Needs, run_orders
from infra.workspace import Workspace
from sweeps.inference.bundle import Bundle
from sweeps.ledger.plan import Plan
from sweeps.search.dispatch import Dispatcher
from sweeps.search.nodes import CheckedWork, NodeCheck, Rerouting, check_nodes
from sweeps.trials import modules_to_preload
from sweeps.trials.messages import WorkOrder
from sweeps.trials.worker import Context, work

log = logging.getLogger("eegsweep")


class Session:
    def __init__(self, workspace: Workspace, plan: Plan, address: str | None, stack: ExitStack) -> None:
        self._workspace, self._plan, self._address, self._stack = workspace, plan, address, stack
        self._request = plan.spec.resources.request()

    @property
    def embedded(self) -> bool:
        return cluster_address(self._address) is None

    @cached_property
    def cluster(self) -> Cluster:
        request = self._request
        cluster = self._stack.enter_context(ray_session(self._address, preload=modules_to_preload(request)))
        if cluster.embedded or not self._plan.spec.resources.wait_for_nodes:
            cluster.require(request)
        gpus = torch.cuda.device_count() if cluster.embedded else check_nodes(cluster, self._node_check, request)
        if cluster.embedded and request.gpus and not gpus:
            log.warning(
                "resources.gpus is set, but PyTorch finds no CUDA GPU on this machine. The sweep trains on the CPU, "
                "with fewer workers than it could use. Add --set resources.gpus=0, or install a CUDA build of PyTorch."
            )
        if gpus and not request.gpus:
            log.warning(
                "resources.gpus is 0, so every GPU stays idle (PyTorch finds %d). To train networks on them, add "
                "--set resources.gpus=1, or 0.25 for four trials on each GPU.",
                gpus,
            )
        return cluster

    @cached_property
    def _node_check(self) -> NodeCheck:
        return NodeCheck.of(self._plan, self._request)

    def run(self, source: Dispatcher, screener: Bundle | None, other_plans: dict[str, Plan] | None = None) -> None:
        context = Context({"": source.ledger.plan, **(other_plans or {})}, self._workspace.cache, screener)
        minutes = self._plan.spec.resources.fold_minutes
        needs: Needs[WorkOrder] = Needs(
            self._request, lambda order: context.request_for(order, self._request), minutes * 60 if minutes else None
        )
        if self.cluster.embedded:
            run_orders(self.cluster, source, work, context, needs)
        else:
            # Nodes may join at any time, so each worker checks its own.
            rerouting = Rerouting(source, self.cluster, self._request)
            run_orders(self.cluster, rerouting, CheckedWork(work, self._node_check), context, needs)


@contextmanager
def session(workspace: Workspace, plan: Plan, address: str | None) -> Iterator[Session]:
    with ExitStack() as stack:
        yield Session(workspace, plan, address, stack)
