"""Run orders as Ray Tune trials on reused actors. The caller decides what runs next, and records what comes back."""

import logging
import math
import signal
import tempfile
import threading
import time
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, Protocol, TypeVar

import ray
from ray import tune
from ray.actor import ActorHandle
from ray.tune.experiment import Trial
from ray.tune.search import Searcher

from infra.demand import Demand
from infra.environment import variables_set
from infra.orders import SAVE_SECONDS, ReplaceWorker, Update
from infra.ranks import Placed
from infra.ray_private import tune_keeping_spare_workers, tune_on_ready_workers
from infra.ray_session import Cluster
from infra.resources import Request
from infra.tune_worker import Worker

Context = TypeVar("Context")
Order = TypeVar("Order")
Result = TypeVar("Result")
Result_contra = TypeVar("Result_contra", contravariant=True)

_TUNE_SETTINGS = {
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "1000000000",  # Resuming uses the ledger, not Tune's snapshots.
    "TUNE_WARN_INSUFFICENT_RESOURCE_THRESHOLD_S": "1000000000",
    "RAY_AIR_NEW_OUTPUT": "0",
    "RAY_TRAIN_ENABLE_V2_MIGRATION_WARNINGS": "0",
}
_RECOUNT_SECONDS = 2.0
_HEAD_EXIT_SECONDS = 1.0
"""A head that received SIGTERM together with the driver, as under SLURM, has closed its port after this time."""


@dataclass(frozen=True)
class Lost:
    """A worker stopped before it had reported all the results of its order."""

    cause: str
    timed_out: bool = False


class Source(Protocol[Order, Result_contra]):
    def next_order(self, slots: int) -> Order | None:
        """None if nothing can start until a running order reports. If no order is running, the run then ends."""

    def orders_left(self) -> int:
        """How many more orders could run at once, if there were room for them."""

    def on_result(self, order: Order, result: Result_contra) -> bool:
        """Returns whether the order should continue."""

    def on_end(self, order: Order, lost: Lost | None) -> None: ...


@dataclass(frozen=True)
class Needs(Generic[Order]):
    """The resources and the time that the orders of a run need."""

    request: Request
    """The most that an order needs. It decides how many slots the cluster has."""
    request_for: Callable[[Order], Request]
    step_seconds: float | None = None
    """After an order's first result, each further result must come within this time."""


def run_orders(
    cluster: Cluster,
    source: Source[Order, Result],
    work: Callable[[Context, Order, Request], Iterator[Result]],
    context: Context,
    needs: Needs[Order],
) -> None:
    """Run `work` for each order.

    On SIGTERM the workers are first asked to save their progress. The signal is then handled as usual.
    """
    token = uuid.uuid4().hex
    drive = _DRIVES[token] = _Drive(cluster, source, needs)
    trainable = tune.with_parameters(Worker, shared=(work, context))
    logging.getLogger("ray.tune").setLevel(logging.CRITICAL)
    try:
        with (
            tempfile.TemporaryDirectory(prefix="eegsweep-tune-", ignore_cleanup_errors=True) as folder,
            variables_set({**_TUNE_SETTINGS, "TUNE_MAX_PENDING_TRIALS_PG": str(drive.most_pending())}),
            tune_on_ready_workers(),
            tune_keeping_spare_workers() if drive.has_room_for_spares() else nullcontext(),
            _sigterm_deferred(drive),
            warnings.catch_warnings(action="ignore"),
        ):
            tune.Tuner(
                tune.with_resources(trainable, partial(_placement, driver_node=cluster.driver_node_selector())),
                tune_config=tune.TuneConfig(
                    search_alg=_Searcher(token),
                    num_samples=-1,
                    reuse_actors=True,
                    trial_dirname_creator=lambda trial: trial.trial_id,
                ),
                run_config=tune.RunConfig(
                    name="sweep",
                    storage_path=folder,
                    stop=_Stopper(token),
                    callbacks=[_Watcher(token)],
                    checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
                    verbose=0,
                ),
            ).fit()
    finally:
        del _DRIVES[token]
        drive.release()
    if drive.error:
        raise drive.error


def _placement(config: dict[str, Any], driver_node: dict[str, str]) -> tune.PlacementGroupFactory:
    request = config["request"]
    if request.devices == 1:
        return tune.PlacementGroupFactory(request.bundles(), bundle_label_selector=[config["nodes"]])
    # Ray Train reserves the ranks' resources itself. Its controller runs beside the driver, and so outlives any rank's
    # node. A bundle cannot be empty, so this one asks for a byte.
    return tune.PlacementGroupFactory([{"memory": 1}], bundle_label_selector=[driver_node])


@contextmanager
def _sigterm_deferred(drive: "_Drive[Any, Any]") -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = signal.getsignal(signal.SIGTERM)

    def defer(*_: object) -> None:
        drive.stop_at = min(drive.stop_at, time.monotonic() + SAVE_SECONDS)
        if not drive.cluster.embedded:
            time.sleep(_HEAD_EXIT_SECONDS)
            drive.leave_if_the_head_is_gone()

    signal.signal(signal.SIGTERM, defer)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, usual)
        if drive.stopping:
            signal.raise_signal(signal.SIGTERM)


class _Drive(Generic[Order, Result]):
    """The driver's side of a run."""

    def __init__(self, cluster: Cluster, source: Source[Order, Result], needs: Needs[Order]) -> None:
        self.cluster, self.source, self.needs = cluster, source, needs
        self.orders: dict[str, Order] = {}
        self.requests: dict[str, Request] = {}
        self.unplaced: set[str] = set()
        """The orders that are still waiting for their resources."""
        self.ranks: dict[str, Placed] = {}
        self.last_result_at: dict[str, float] = {}
        self.actors: dict[str, ActorHandle[Any]] = {}
        self.overdue: set[str] = set()
        self.error: Exception | None = None
        self.stop_at = math.inf
        self.asked_to_stop: set[str] = set()
        self._demand = Demand(needs.request)
        self._slots: dict[Request, int] = {}
        self._counted_at = self._asked_at = -math.inf

    @property
    def stopping(self) -> bool:
        return self.stop_at < math.inf

    def slots(self, request: Request) -> int:
        """The slots are recounted regularly, so that nodes that join get work."""
        if time.monotonic() - self._counted_at >= _RECOUNT_SECONDS:
            self._slots, self._counted_at = {}, time.monotonic()
        if request not in self._slots:
            self._slots[request] = max(1, self.cluster.slots(request))
        return self._slots[request]

    def is_full(self) -> bool:
        return any(count >= self._most_orders(request) for request, count in Counter(self.requests.values()).items())

    def most_pending(self) -> int:
        return self.slots(Request(self.needs.request.cpus, 0)) if self.cluster.embedded else 1000

    def has_room_for_spares(self) -> bool:
        """Whether an idle CPU worker would leave enough cores for all the GPU workers."""
        request = self.needs.request
        return self.cluster.embedded and request.devices == 1 and self.most_pending() > self.slots(request)

    def ask_for_nodes(self) -> None:
        """Show an autoscaler the orders that have not been handed out for lack of room."""
        if self.cluster.embedded or self.stopping or time.monotonic() - self._asked_at < _RECOUNT_SECONDS:
            return
        self._asked_at = time.monotonic()
        has_no_room = len(self.orders) >= self.slots(self.needs.request)
        self._demand.ask_for(self.source.orders_left() if has_no_room else 0, self.cluster.label_selector())

    def leave_if_the_head_is_gone(self) -> None:
        """Nothing can be saved then. Tune would wait a minute for the head, and Ray would then kill this process."""
        if self.stopping and not self.cluster.embedded and not self.cluster.head_answers():
            raise KeyboardInterrupt  # Ray passes on no other exception from a signal handler, except SystemExit.

    def release(self) -> None:
        """Ray would keep these placement groups until the program ends. After SIGTERM, Ray may be gone already."""
        if not self.stopping:
            self._demand.withdraw()
            for placed in self.ranks.values():
                ray.util.remove_placement_group(placed.group)

    def _most_orders(self, request: Request) -> int:
        """Tune reuses a worker only if an order is waiting for it. An order of several ranks would start its own."""
        slots = self.slots(request)
        if request.devices > 1:
            return slots
        return slots + (1 if self.cluster.embedded else 1 + slots // 2)

    def guarded(self, call: Callable[..., Any], *arguments: Any) -> Any:
        """Tune would wrap the source's error in its own. This stops the run, and keeps the error as it is."""
        try:
            return None if self.error else call(*arguments)
        except Exception as error:
            self.error = error
            return None


# Tune pickles its searcher, stopper and callbacks, so they hold a token and not the drive.
_DRIVES: dict[str, _Drive[Any, Any]] = {}


class _Searcher(Searcher):
    def __init__(self, token: str) -> None:
        super().__init__()
        self.token = token

    def suggest(self, trial_id: str) -> Any:
        drive = _DRIVES[self.token]
        if not drive.stopping and drive.is_full():
            return None
        order = None if drive.stopping else drive.guarded(drive.source.next_order, drive.slots(drive.needs.request))
        request = None if order is None else drive.guarded(drive.needs.request_for, order)
        if request is None:
            return None if drive.orders else Searcher.FINISHED
        drive.orders[trial_id], drive.requests[trial_id] = order, request
        drive.unplaced.add(trial_id)
        return {"order": ray.cloudpickle.dumps(order), "request": request, "nodes": drive.cluster.label_selector()}

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        """`_Watcher` handles this, because Tune tells only callbacks the cause."""

    def save(self, checkpoint_path: str) -> None:
        raise NotImplementedError


class _Stopper(tune.Stopper):
    def __init__(self, token: str) -> None:
        self.token = token

    def __call__(self, trial_id: str, result: dict[str, Any]) -> bool:
        drive = _DRIVES[self.token]
        actor = result.pop("actor", None)
        if placed := result.pop("placed", None):
            drive.ranks[trial_id] = placed
            drive.unplaced.discard(trial_id)
        if "payload" not in result or trial_id not in drive.orders:
            return False
        if actor is not None:
            drive.actors[trial_id] = actor
        payload = result.pop("payload")  # Tune keeps every trial's last result until the run ends.
        if not isinstance(payload, Update):
            drive.last_result_at[trial_id] = time.monotonic()
        continues = drive.guarded(drive.source.on_result, drive.orders[trial_id], payload)
        # A worker that must be replaced raises an error in its next step, and Tune then starts a new one.
        return not continues and not isinstance(payload, Update | ReplaceWorker)

    def stop_all(self) -> bool:
        drive = _DRIVES[self.token]
        drive.leave_if_the_head_is_gone()
        all_saved = drive.stopping and not drive.actors
        return drive.error is not None or all_saved or time.monotonic() > drive.stop_at


class _Watcher(tune.Callback):
    def __init__(self, token: str) -> None:
        self.token = token

    def on_step_end(self, iteration: int, trials: list[Trial], **info: Any) -> None:
        drive = _DRIVES[self.token]
        if drive.stopping:
            for trial_id in drive.actors.keys() - drive.asked_to_stop:
                drive.asked_to_stop.add(trial_id)
                drive.actors[trial_id].ask_to_stop.remote()
        drive.ask_for_nodes()
        if not (limit := drive.needs.step_seconds):
            return
        late = {key for key, at in drive.last_result_at.items() if time.monotonic() - at > limit} - drive.overdue
        for trial_id in late:
            drive.overdue.add(trial_id)
            ray.kill(drive.actors[trial_id])

    def on_trial_start(self, iteration: int, trials: list[Trial], trial: Trial, **info: Any) -> None:
        if trial.config["request"].devices == 1:
            _DRIVES[self.token].unplaced.discard(trial.trial_id)

    def on_trial_complete(self, iteration: int, trials: list[Trial], trial: Trial, **info: Any) -> None:
        self._end(trial, None)

    def on_trial_error(self, iteration: int, trials: list[Trial], trial: Trial, **info: Any) -> None:
        self._end(trial, Lost("its worker or node died", trial.trial_id in _DRIVES[self.token].overdue))

    def _end(self, trial: Trial, lost: Lost | None) -> None:
        drive = _DRIVES[self.token]
        drive.last_result_at.pop(trial.trial_id, None)
        drive.actors.pop(trial.trial_id, None)
        drive.requests.pop(trial.trial_id, None)
        drive.unplaced.discard(trial.trial_id)
        # Idle ranks must not hold resources for which another order waits. And if their relay has died, Ray Train frees
        # them only through the API server, which an embedded Ray does not run.
        if (placed := drive.ranks.pop(trial.trial_id, None)) and (lost or drive.unplaced) and not drive.stopping:
            ray.util.remove_placement_group(placed.group)
        order = drive.orders.pop(trial.trial_id, None)
        if order is not None and not drive.stopping:
            drive.guarded(drive.source.on_end, order, lost)
