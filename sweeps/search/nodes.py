"""Check that a node can do the work: before a sweep, and again whenever a worker starts on it."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch

from eegsweep_settings import user_code
from infra.orders import Abort
from infra.ray_session import Cluster, Node, this_node
from infra.resources import Request
from infra.tuning import Lost
from sweeps.errors import Failed, Refused
from sweeps.ledger.plan import Plan
from sweeps.search.dispatch import Dispatcher
from sweeps.search.planning import package_versions
from sweeps.spec.loading import references
from sweeps.trials.gpus import gpu_fault
from sweeps.trials.messages import Outcome, WorkOrder

log = logging.getLogger("eegsweep")
# A worker needs neither Optuna nor MLflow to match, and Ray checks its own version.
_DRIVER_ONLY = ("optuna", "mlflow", "ray")


@dataclass(frozen=True)
class Findings:
    """The result of one node's check."""

    setup: list[str]
    """Problems with its packages, recordings and imports."""
    gpu_fault: str | None
    gpus: int
    """How many GPUs PyTorch finds there. Ray also counts those that PyTorch cannot use."""

    def problems(self) -> list[str]:
        return [*self.setup, self.gpu_fault] if self.gpu_fault else self.setup


@dataclass(frozen=True)
class NodeCheck:
    """What the driver has, for a node to compare itself with."""

    versions: dict[str, str]
    recording_sizes: dict[Path, int | None]
    """None for a recording that is a folder."""
    user_classes: set[str]
    code: dict[str, str]
    needs_gpus: bool

    @classmethod
    def of(cls, plan: Plan, request: Request) -> "NodeCheck":
        paths = sorted({checked.recording.path for checked in plan.cohort.recordings})
        sizes = {path: path.stat().st_size if path.is_file() else None for path in paths}
        return cls(package_versions(), sizes, references(plan.spec), plan.code, needs_gpus=request.gpus > 0)

    def __call__(self, gpu_index: int | None = None) -> Findings:
        setup = [*self._other_versions(), *self._other_recordings(), *self._failed_imports()]
        return Findings(setup, gpu_fault(gpu_index) if self.needs_gpus else None, torch.cuda.device_count())

    def _other_versions(self) -> Iterator[str]:
        for name, found in package_versions().items():
            wanted = self.versions[name]
            if name not in _DRIVER_ONLY and _release(name, found) != _release(name, wanted):
                yield f"{name} is {found} there and {wanted} here. Install the same versions on every node."

    def _other_recordings(self) -> Iterator[str]:
        different = [path for path, size in self.recording_sizes.items() if not _is_there(path, size)]
        if different:
            yield (
                f"{len(different)} of {len(self.recording_sizes)} recordings are missing or differ, such as "
                f"{different[0]}. Data is never uploaded: mount or copy it to the same path on every node."
            )

    def _failed_imports(self) -> Iterator[str]:
        for reference in self.user_classes:
            try:
                user_code.load(reference, self.code)
            except user_code.UserCodeError as error:
                yield str(error)


def _is_there(path: Path, size: int | None) -> bool:
    try:
        found = path.stat().st_size
    except OSError:
        return False
    return size in (None, found)


def _release(name: str, version: str) -> list[str]:
    """A CPU head may drive CUDA workers, so a build's suffix does not count. Nor does Python's patch level."""
    numbers = version.partition("+")[0].split(".")
    return numbers[:2] if name == "python" else numbers


def _describe(findings: dict[Node, Findings]) -> str:
    return "\n".join(f"Node {node}: {problem}" for node, found in findings.items() for problem in found.problems())


def _exclude(cluster: Cluster, unusable: dict[Node, Findings]) -> None:
    for node, found in unusable.items():
        if node.id not in cluster.excluded:
            cluster.excluded.add(node.id)
            log.warning("Node %s gets no work: %s", node, " ".join(found.problems()))


def check_nodes(cluster: Cluster, check: NodeCheck, request: Request) -> int:
    """Check the nodes before the first trial, and return the number of GPUs that PyTorch finds on them.

    A wrong setup can be fixed now, so the sweep is refused. A faulty GPU only excludes its node.
    """
    findings = cluster.on_each_node(check, request)
    unusable = {node: found for node, found in findings.items() if found.problems()}
    if any(found.setup for found in unusable.values()):
        raise Refused(_describe(unusable))
    _exclude(cluster, unusable)
    if unusable and not cluster.slots(request):
        raise Refused(f"Too few nodes have GPUs that work.\n{_describe(unusable)}")
    return sum(min(found.gpus, int(node.resources.get("GPU", 0))) for node, found in findings.items())


@dataclass(frozen=True)
class Declined(Abort):
    """A worker's answer to an order that it did not start, because its node failed the check."""

    unusable: dict[Node, Findings]


@dataclass
class CheckedWork:
    """On a worker: check its node once, and then do `work`."""

    work: Callable[[Any, WorkOrder, Request], Iterator[Outcome]]
    check: NodeCheck
    _unusable: dict[Node, Findings] | None = None

    def __call__(self, context: Any, order: WorkOrder, request: Request) -> Iterator[Outcome | Declined]:
        if self._unusable is None:
            found = self.check(request.gpu_index)
            self._unusable = {this_node(): found} if found.problems() else {}
        if self._unusable:
            yield Declined(self._unusable)
        else:
            yield from self.work(context, order, request)


@dataclass
class Rerouting:
    """On the driver: give a declined order to another node. The dispatcher is not told, so it costs no retry."""

    dispatcher: Dispatcher
    cluster: Cluster
    request: Request
    _declined: set[int] = field(default_factory=set)
    """The `id` of each order whose worker has declined it and is not yet free."""
    _waiting: deque[WorkOrder] = field(default_factory=deque)

    def next_order(self, slots: int) -> WorkOrder | None:
        return self._waiting.popleft() if self._waiting else self.dispatcher.next_order(slots)

    def orders_left(self) -> int:
        return len(self._waiting) + self.dispatcher.orders_left()

    def on_result(self, order: WorkOrder, result: Outcome | Declined) -> bool:
        if not isinstance(result, Declined):
            return self.dispatcher.on_result(order, result)
        _exclude(self.cluster, result.unusable)
        # A cluster that grows on demand would only add more nodes of the same kind.
        if not self.cluster.slots(self.request):
            raise Failed(
                f"No node that can do the work is left. Finished folds are kept.\n{_describe(result.unusable)}"
            )
        self._declined.add(id(order))
        return False

    def on_end(self, order: WorkOrder, lost: Lost | None) -> None:
        if id(order) in self._declined:
            self._declined.remove(id(order))
            self._waiting.append(order)
        else:
            self.dispatcher.on_end(order, lost)
