"""Run orders as Ray Tune trials on reused actors. The caller decides what runs next, and records what comes back."""

import logging
import math
import os
import signal
import tempfile
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import ray
from ray import tune
from ray.actor import ActorHandle
from ray.tune.experiment import Trial
from ray.tune.search import Searcher

from infra.environment import variables_set
from infra.orders import ASKED_TO_STOP, LastWord, News
from infra.ray_private import tune_on_ready_workers
from infra.ray_session import Cluster
from infra.resources import Request

Context = TypeVar("Context")
Order = TypeVar("Order")
Result = TypeVar("Result")
Result_contra = TypeVar("Result_contra", contravariant=True)

_TUNE_SETTINGS = {
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "1000000000",  # Resuming rests on the ledger, not on Tune's snapshots.
    "TUNE_WARN_INSUFFICENT_RESOURCE_THRESHOLD_S": "1000000000",
    "RAY_AIR_NEW_OUTPUT": "0",
    "RAY_TRAIN_ENABLE_V2_MIGRATION_WARNINGS": "0",
}
_RECOUNT_SECONDS = 2.0
_HANDOVER_SECONDS = 20.0
"""How long workers have after SIGTERM to hand over their work. SLURM and Kubernetes allow 30 s by default."""


@dataclass(frozen=True)
class Lost:
    """An order ended without its own word."""

    cause: str
    timed_out: bool = False


class Source(Protocol[Order, Result_contra]):
    def next_order(self, slots: int) -> Order | None:
        """None where nothing can start until a running order reports. With none running, that ends the run."""

    def on_result(self, order: Order, result: Result_contra) -> bool:
        """Whether the order should go on."""

    def on_end(self, order: Order, lost: Lost | None) -> None: ...


def run_orders(
    cluster: Cluster,
    source: Source[Order, Result],
    work: Callable[[Context, Order, Request], Iterator[Result]],
    context: Context,
    request: Request,
    *,
    step_seconds: float | None = None,
) -> None:
    """Run `work` for each order. After its first result, each further one must come within `step_seconds`.

    On SIGTERM the workers are first asked to hand over what they have. The signal then takes its usual course.
    """
    token = uuid.uuid4().hex
    drive = _DRIVES[token] = _Drive(cluster, source, request, step_seconds)
    pending = str(max(1, drive.slots()) if cluster.embedded else 1000)
    trainable = tune.with_parameters(_Worker, shared=(work, context, request))
    logging.getLogger("ray.tune").setLevel(logging.CRITICAL)
    try:
        with (
            tempfile.TemporaryDirectory(prefix="eegsweep-tune-", ignore_cleanup_errors=True) as folder,
            variables_set({**_TUNE_SETTINGS, "TUNE_MAX_PENDING_TRIALS_PG": pending}),
            tune_on_ready_workers(),
            _sigterm_deferred(drive),
            warnings.catch_warnings(action="ignore"),
        ):
            tune.Tuner(
                tune.with_resources(trainable, lambda config: _placement(request, config["nodes"])),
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
    if drive.error:
        raise drive.error


def _placement(request: Request, nodes: dict[str, str]) -> tune.PlacementGroupFactory:
    """A bundle for each process, on as few of the selected nodes as will hold them."""
    bundles = [{"CPU": request.cpus, "GPU": request.gpus}] * request.devices
    return tune.PlacementGroupFactory(bundles, bundle_label_selector=[nodes] * len(bundles))


@contextmanager
def _sigterm_deferred(drive: "_Drive[Any, Any]") -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = signal.getsignal(signal.SIGTERM)

    def defer(*_: object) -> None:
        drive.stop_at = min(drive.stop_at, time.monotonic() + _HANDOVER_SECONDS)

    signal.signal(signal.SIGTERM, defer)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, usual)
        if drive.stopping:
            signal.raise_signal(signal.SIGTERM)


class _Drive(Generic[Order, Result]):
    """The driver's side of a run."""

    def __init__(
        self, cluster: Cluster, source: Source[Order, Result], request: Request, step_seconds: float | None
    ) -> None:
        self.cluster, self.source, self.request, self.step_seconds = cluster, source, request, step_seconds
        self.orders: dict[str, Order] = {}
        self.heard_at: dict[str, float] = {}
        self.actors: dict[str, ActorHandle[Any]] = {}
        self.overdue: set[str] = set()
        self.error: Exception | None = None
        self.stop_at = math.inf
        self.asked_to_stop: set[str] = set()
        self._counted = (0, -_RECOUNT_SECONDS)

    @property
    def stopping(self) -> bool:
        return self.stop_at < math.inf

    def slots(self) -> int:
        """Counted again and again, so that nodes that join get work."""
        if time.monotonic() - self._counted[1] >= _RECOUNT_SECONDS:
            self._counted = self.cluster.slots(self.request), time.monotonic()
        return self._counted[0]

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
        slots = max(1, drive.slots())
        # Waiting orders keep actors in use, and are the demand by which a cluster grows.
        if len(drive.orders) >= slots + (1 if drive.cluster.embedded else 1 + slots // 2):
            return None
        order = None if drive.stopping else drive.guarded(drive.source.next_order, slots)
        if order is None:
            return None if drive.orders else Searcher.FINISHED
        drive.orders[trial_id] = order
        return {"order": ray.cloudpickle.dumps(order), "nodes": drive.cluster.label_selector()}

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        """The watcher hears of it, with the cause."""

    def save(self, checkpoint_path: str) -> None:
        raise NotImplementedError


class _Stopper(tune.Stopper):
    def __init__(self, token: str) -> None:
        self.token = token

    def __call__(self, trial_id: str, result: dict[str, Any]) -> bool:
        drive = _DRIVES[self.token]
        actor = result.pop("actor", None)
        if "payload" not in result or trial_id not in drive.orders:
            return False
        if actor is not None:
            drive.actors[trial_id] = actor
        payload = result.pop("payload")  # Tune keeps every trial's last result for good.
        if not isinstance(payload, News):
            drive.heard_at[trial_id] = time.monotonic()
        goes_on = drive.guarded(drive.source.on_result, drive.orders[trial_id], payload)
        # A worker that has said its last word fails in its next step, which is how Tune comes to replace it.
        return not goes_on and not isinstance(payload, News | LastWord)

    def stop_all(self) -> bool:
        drive = _DRIVES[self.token]
        handed_over = drive.stopping and not drive.actors
        return drive.error is not None or handed_over or time.monotonic() > drive.stop_at


class _Watcher(tune.Callback):
    def __init__(self, token: str) -> None:
        self.token = token

    def on_step_end(self, iteration: int, trials: list[Trial], **info: Any) -> None:
        drive = _DRIVES[self.token]
        if drive.stopping:
            for trial_id in drive.actors.keys() - drive.asked_to_stop:
                drive.asked_to_stop.add(trial_id)
                drive.actors[trial_id].ask_to_stop.remote()
        if not drive.step_seconds:
            return
        late = {key for key, at in drive.heard_at.items() if time.monotonic() - at > drive.step_seconds} - drive.overdue
        for trial_id in late:
            drive.overdue.add(trial_id)
            ray.kill(drive.actors[trial_id])

    def on_trial_complete(self, iteration: int, trials: list[Trial], trial: Trial, **info: Any) -> None:
        self._end(trial, None)

    def on_trial_error(self, iteration: int, trials: list[Trial], trial: Trial, **info: Any) -> None:
        self._end(trial, Lost("its worker or node died", trial.trial_id in _DRIVES[self.token].overdue))

    def _end(self, trial: Trial, lost: Lost | None) -> None:
        drive = _DRIVES[self.token]
        drive.heard_at.pop(trial.trial_id, None)
        drive.actors.pop(trial.trial_id, None)
        order = drive.orders.pop(trial.trial_id, None)
        if order is not None and not drive.stopping:
            drive.guarded(drive.source.on_end, order, lost)


class _Worker(tune.Trainable):
    """One step is one result of the order."""

    def setup(self, config: dict[str, Any], shared: Any = None) -> None:
        self._shared = shared
        self._must_be_replaced = self._has_unsaved_work = False
        self._usual_sigterm: Any = signal.signal(signal.SIGTERM, self._on_sigterm)
        self.reset_config(config)

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        work, context, request = self._shared
        self._results = work(context, ray.cloudpickle.loads(new_config["order"]), request)
        self._introduced = False
        return True

    def step(self) -> dict[str, Any]:
        result = next(self._results, None)
        self._has_unsaved_work = isinstance(result, News)
        if result is None and self._must_be_replaced:
            raise RuntimeError("This worker must be replaced.")
        if result is None:
            return {"done": True}
        self._must_be_replaced |= isinstance(result, LastWord)
        if self._introduced:
            return {"payload": result}
        # With the first result the driver gets the handle by which it can stop the worker, or end one that hangs.
        self._introduced = True
        return {"payload": result, "actor": ray.get_runtime_context().current_actor}

    def ask_to_stop(self) -> None:
        ASKED_TO_STOP.set()

    def _on_sigterm(self, number: int, frame: Any) -> None:
        if not self._has_unsaved_work:
            self._usual_sigterm(number, frame)
        self._must_be_replaced = True
        self.ask_to_stop()
        last_resort = threading.Timer(_HANDOVER_SECONDS, os._exit, [1])
        last_resort.daemon = True
        last_resort.start()
