"""Send records to MLflow from a thread. Training never waits, an outage loses nothing, and no record blocks others."""

import logging
import math
import threading
import time
from collections.abc import Callable, Container, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from infra.mirror.experiments import Experiments
from infra.mirror.records import RunRecord
from infra.mirror.runs import Runs
from infra.tracking import Store, cause_of, is_busy, is_refusal

log = logging.getLogger("eegsweep")
_EXPERIMENT = "the experiment"
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.05, 5.0
_FAILING_SECONDS = 20.0
"""How long `close` waits while every attempt fails."""
_SILENT_SECONDS = 90.0
"""How long `close` waits for a server that neither answers nor fails."""
_SILENT_SECONDS_ON_DISK = 600.0
_SECONDS_BETWEEN_WARNINGS = 300.0
_OUT_OF_MEMORY = (
    "eegsweep's own process ran out of memory while it wrote to MLflow. The records are safe in the workspace. "
    "Free some memory, or run fewer workers with a higher resources.cpus."
)


@dataclass(frozen=True)
class _Job:
    send: Callable[[Runs], None]
    due: float


class _Unmade(Exception):
    """The record itself could not be read."""


class Mirror:
    def __init__(self, store: Store, experiment: str, owner: str, *, restore: Container[str] = ()) -> None:
        """Runs that a user deleted stay deleted, except those whose keys are in `restore`."""
        self._store, self._experiment, self._owner, self._restore = store, experiment, owner, restore
        self._runs: Runs | None = None
        self._waiting: dict[str, _Job] = {}
        self._sending: str | None = None
        self._changed = threading.Condition()
        self._closing = self._closed = False
        self._failing_since: float | None = None
        self._sent_at = self._warned_at = -math.inf
        self._thread = threading.Thread(target=self._serve, name="mlflow-mirror", daemon=True)
        self.refused: dict[str, str] = {}
        """The records that could not be sent, each with the cause."""

    def start(self) -> None:
        if not self._thread.ident:
            self._thread.start()

    def put(self, key: str, make: Callable[[str], RunRecord], *, after_seconds: float = 0) -> None:
        """`make` is called with the experiment's id when the record is sent, so a backlog takes no memory.

        Put a parent before its children. A delay lets many changes to one record be sent together.
        """
        self._queue(key, partial(self._send_run, key, make), after_seconds)

    def put_experiment_tags(self, make: Callable[[str], Mapping[str, str]], *, after_seconds: float = 0) -> None:
        def send(runs: Runs) -> None:
            self._experiments.set_tags(runs.experiment_id, make(runs.experiment_id))

        self._queue(_EXPERIMENT, send, after_seconds)

    def run_ids(self) -> dict[str, str]:
        return self._runs.ids() if self._runs else {}

    def unsent(self) -> set[str]:
        with self._changed:
            return {key for key in (*self._waiting, self._sending) if key is not None}

    def close(self, *, within_seconds: float = math.inf) -> None:
        """Wait for the remaining records, for as long as MLflow accepts them."""
        self.start()
        started = time.monotonic()
        with self._changed:
            self._closing = True
            self._changed.notify_all()
            while self._waiting or self._sending:
                if time.monotonic() - started > within_seconds or self._hopeless(started):
                    break
                self._changed.wait(0.2)
            self._closed = True
            self._changed.notify_all()
        self._thread.join(1)

    def _hopeless(self, started: float) -> bool:
        now = time.monotonic()
        if not self._thread.is_alive():
            return True
        if self._failing_since is not None:
            return now - max(started, self._failing_since) > _FAILING_SECONDS
        patience = _SILENT_SECONDS if self._store.is_server else _SILENT_SECONDS_ON_DISK
        return now - max(started, self._sent_at) > patience

    def _queue(self, key: str, send: Callable[[Runs], None], after_seconds: float) -> None:
        due = time.monotonic() + after_seconds
        with self._changed:
            if key in self._waiting:
                due = min(due, self._waiting[key].due)
            self._waiting[key] = _Job(send, due)
            self._changed.notify_all()

    def _serve(self) -> None:
        pause = _FIRST_PAUSE_SECONDS
        while not self._closed:
            try:
                runs = self._runs or self._open()
                if taken := self._take():
                    self._attempt(runs, *taken)
                pause = _FIRST_PAUSE_SECONDS
            except Exception as error:
                with suppress(MemoryError):  # Even a warning takes memory, and the thread must outlive the shortage.
                    self._note_failure(error)
                with self._changed:
                    self._changed.wait_for(lambda: self._closed, pause)
                pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    def _open(self) -> Runs:
        self._experiments = Experiments(self._store, self._experiment, self._owner)
        runs = Runs(self._experiments, self._owner)
        runs.end_abandoned(self.unsent())
        self._runs = runs
        return runs

    def _take(self) -> tuple[str, _Job] | None:
        """Wait for the first job that is due. Returns None once the mirror is closed."""
        with self._changed:
            while not self._closed:
                now = time.monotonic()
                for key, job in self._waiting.items():
                    if job.due <= now or self._closing:
                        self._sending = key
                        return key, self._waiting.pop(key)
                self._changed.wait(0.5 if self._waiting else None)
        return None

    def _attempt(self, runs: Runs, key: str, job: _Job) -> None:
        try:
            self._send_or_give_up(runs, key, job)
        except Exception:
            with self._changed:
                # The job goes to the back of the queue, so that a record that always fails blocks no other.
                self._waiting.setdefault(key, job)
            raise
        finally:
            with self._changed:
                self._sending = None
                self._changed.notify_all()

    def _send_or_give_up(self, runs: Runs, key: str, job: _Job) -> None:
        for last_try in (False, True):
            try:
                job.send(runs)
                self.refused.pop(key, None)
                return
            except _Unmade as error:
                self._give_up(runs, key, error)
                return
            except Exception as error:
                if not is_refusal(error):
                    raise
                if last_try:
                    self._give_up(runs, key, error)
                    return
            # Most refusals mean that someone deleted the run, or the whole experiment.
            experiment = self._experiments.find()
            if experiment is None or experiment.lifecycle_stage == "deleted":
                runs = self._open()
            else:
                runs.look_up(key)

    def _send_run(self, key: str, make: Callable[[str], RunRecord], runs: Runs) -> None:
        try:
            record = make(runs.experiment_id)
        except MemoryError:
            raise
        except Exception as error:
            raise _Unmade(error) from error
        with self._changed:
            if record.parent in self._waiting and record.parent not in runs:
                self._waiting.setdefault(key, _Job(partial(self._send_run, key, make), due=0))
                return
        runs.send(key, record, restore=key in self._restore)
        self._failing_since, self._sent_at = None, time.monotonic()

    def _give_up(self, runs: Runs, key: str, error: Exception) -> None:
        if not self.refused:
            log.warning("MLflow refused the record %s, but the others are still sent: %s", key, cause_of(error))
        self.refused[key] = cause_of(error)
        with suppress(Exception):  # It may refuse this too.
            runs.abandon(key)

    def _note_failure(self, error: Exception) -> None:
        now = time.monotonic()
        if self._failing_since is None:
            self._failing_since = now
        # MLflow's own store wraps whatever is raised inside a transaction.
        out_of_memory = any(isinstance(one, MemoryError) for one in (error, error.__cause__, error.__context__))
        passing = is_busy(error) and now - self._failing_since < _LONGEST_PAUSE_SECONDS
        if not passing and not self._closed and now - self._warned_at > _SECONDS_BETWEEN_WARNINGS:
            self._warned_at = now
            if out_of_memory:
                log.warning(_OUT_OF_MEMORY)
                return
            log.warning(
                "MLflow does not answer, or fails. The records are safe in the workspace, and will be sent again: %s",
                cause_of(error),
            )
