"""Can a node do the work? Each is asked before a sweep, and again by each worker that starts on it later."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from eegsweep_settings import user_code
from infra.ray_session import Cluster, Node, on_this_worker_s_nodes
from infra.resources import Request
from infra.tuning import Lost
from sweeps.errors import Failed, Refused
from sweeps.ledger.plan import Plan
from sweeps.search.dispatch import Dispatcher
from sweeps.search.planning import package_versions
from sweeps.spec.loading import references
from sweeps.trials.cards import card_fault
from sweeps.trials.messages import Outcome, WorkOrder

log = logging.getLogger("eegsweep")
# A worker needs neither Optuna nor MLflow to match, and Ray checks its own version.
_DRIVER_ONLY = ("optuna", "mlflow", "ray")


@dataclass(frozen=True)
class Findings:
    """What is wrong with one node."""

    setup: list[str]
    """Its packages, recordings and imports."""
    card: str | None

    def problems(self) -> list[str]:
        return [*self.setup, self.card] if self.card else self.setup


@dataclass(frozen=True)
class NodeCheck:
    """What the driver has, for a node to compare itself with."""

    versions: dict[str, str]
    recording_sizes: dict[Path, int | None]
    """None for a recording that is a folder."""
    user_classes: set[str]
    code: dict[str, str]
    needs_cards: bool

    @classmethod
    def of(cls, plan: Plan, request: Request) -> "NodeCheck":
        paths = sorted({checked.recording.path for checked in plan.cohort.recordings})
        sizes = {path: path.stat().st_size if path.is_file() else None for path in paths}
        return cls(package_versions(), sizes, references(plan.spec), plan.code, needs_cards=request.gpus > 0)

    def __call__(self) -> Findings:
        setup = [*self._other_versions(), *self._other_recordings(), *self._failed_imports()]
        return Findings(setup, card_fault() if self.needs_cards else None)

    def _other_versions(self) -> Iterator[str]:
        for name, found in package_versions().items():
            wanted = self.versions[name]
            if name not in _DRIVER_ONLY and _release(name, found) != _release(name, wanted):
                yield f"{name} is {found} there and {wanted} here. Install the same versions on every node."

    def _other_recordings(self) -> Iterator[str]:
        unlike = [path for path, size in self.recording_sizes.items() if not _is_there(path, size)]
        if unlike:
            yield (
                f"{len(unlike)} of {len(self.recording_sizes)} recordings are missing or differ, such as {unlike[0]}. "
                "Data is never uploaded: mount or copy it to the same path on every node."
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


def _exclude(cluster: Cluster, unfit: dict[Node, Findings]) -> None:
    for node, found in unfit.items():
        if node.id not in cluster.excluded:
            cluster.excluded.add(node.id)
            log.warning("Node %s gets no work: %s", node, " ".join(found.problems()))


def check_nodes(cluster: Cluster, check: NodeCheck, request: Request) -> None:
    """Before the first trial. A wrong setup can be fixed now, so it is refused. A faulty GPU only excludes its node."""
    findings = cluster.on_each_node(check, request)
    unfit = {node: found for node, found in findings.items() if found.problems()}
    if any(found.setup for found in unfit.values()):
        raise Refused(_describe(unfit))
    _exclude(cluster, unfit)
    if unfit and not cluster.slots(request):
        raise Refused(f"Too few nodes have cards that work.\n{_describe(unfit)}")


@dataclass(frozen=True)
class Declined:
    """A worker's answer to an order that it has not begun."""

    unfit: dict[Node, Findings]


@dataclass
class CheckedWork:
    """On a worker: check its nodes once, and then do `work`."""

    work: Callable[[Any, WorkOrder, Request], Iterator[Outcome]]
    check: NodeCheck
    _unfit: dict[Node, Findings] | None = None

    def __call__(self, context: Any, order: WorkOrder, request: Request) -> Iterator[Outcome | Declined]:
        if self._unfit is None:
            findings = on_this_worker_s_nodes(self.check)
            self._unfit = {node: found for node, found in findings.items() if found.problems()}
        if self._unfit:
            yield Declined(self._unfit)
        else:
            yield from self.work(context, order, request)


@dataclass
class Rerouting:
    """On the driver: give a declined order to another node. The dispatcher never hears of it, so it costs no retry."""

    dispatcher: Dispatcher
    cluster: Cluster
    request: Request
    _declined: set[int] = field(default_factory=set)
    """The `id` of each order whose worker has declined it and is not yet free."""
    _waiting: deque[WorkOrder] = field(default_factory=deque)

    def next_order(self, slots: int) -> WorkOrder | None:
        return self._waiting.popleft() if self._waiting else self.dispatcher.next_order(slots)

    def on_result(self, order: WorkOrder, result: Outcome | Declined) -> bool:
        if not isinstance(result, Declined):
            return self.dispatcher.on_result(order, result)
        _exclude(self.cluster, result.unfit)
        # A cluster that grows on demand would only add more nodes of the same kind.
        if not self.cluster.slots(self.request):
            raise Failed(f"No node that can do the work is left. Finished folds are kept.\n{_describe(result.unfit)}")
        self._declined.add(id(order))
        return False

    def on_end(self, order: WorkOrder, lost: Lost | None) -> None:
        if id(order) in self._declined:
            self._declined.remove(id(order))
            self._waiting.append(order)
        else:
            self.dispatcher.on_end(order, lost)
