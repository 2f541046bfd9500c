"""Copy records to MLflow from a thread, so that training never waits for it and an outage loses nothing.

MLflow is asked what it already holds, so the same records can be sent again, or to another store, and none is doubled.
"""

import hashlib
import logging
import re
import tempfile
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from infra.tracking import Store, without_passwords

if TYPE_CHECKING:
    from mlflow import MlflowClient

log = logging.getLogger("eegsweep")
_PARAM_LENGTH = 6000
_PATIENCE_SECONDS = 20.0


@dataclass(frozen=True)
class RunRecord:
    name: str
    status: str
    started_at: float
    ended_at: float
    parent: str | None = None
    tags: Mapping[str, str] = field(default_factory=dict)
    params: Mapping[str, str] = field(default_factory=dict)
    metrics: Mapping[str, float] = field(default_factory=dict)
    curves: Mapping[str, Sequence[float]] = field(default_factory=dict)
    artifacts: Mapping[str, bytes] = field(default_factory=dict)

    def stamp(self) -> str:
        content = repr((sorted(self.tags.items()), sorted(self.metrics.items()), sorted(self.artifacts.items())))
        return hashlib.sha256(content.encode()).hexdigest()[:16]


class _Held(NamedTuple):
    run_id: str
    status: str
    stamp: str | None


class Mirror:
    def __init__(self, store: Store, experiment: str, owner: str) -> None:
        """`owner` tells these runs from those of another workspace's experiment of the same name."""
        self._store, self._experiment, self._owner = store, experiment, owner
        self._waiting: dict[str, Callable[[], RunRecord | None]] = {}
        self._held: dict[str, _Held] = {}
        self._changed = threading.Condition()
        self._closed = False
        self._failing_since: float | None = None
        self._thread = threading.Thread(target=self._serve, name="mlflow-mirror", daemon=True)
        self.cause: str | None = None
        """Why the last attempt failed."""

    def start(self) -> None:
        if not self._thread.ident:
            self._thread.start()

    def put(self, key: str, make: Callable[[], RunRecord | None]) -> None:
        """`make` is called when the record is sent, so a backlog takes no memory. Put a parent before its children."""
        with self._changed:
            self._waiting[key] = make
            self._changed.notify_all()

    def run_ids(self) -> dict[str, str]:
        return {key: held.run_id for key, held in dict(self._held).items()}

    def close(self, *, within_seconds: float | None = None) -> int:
        """Wait while records get through, and return how many did not."""
        self.start()
        began = time.monotonic()
        with self._changed:
            while self._waiting:
                now = time.monotonic()
                failing = self._failing_since is not None and now - max(began, self._failing_since) > _PATIENCE_SECONDS
                if failing or (within_seconds is not None and now - began > within_seconds):
                    break
                self._changed.wait(0.2)
            self._closed = True
            self._changed.notify_all()
        self._thread.join(1)
        return len(self._waiting)

    def _serve(self) -> None:
        pause = 0.25
        while not self._closed:
            try:
                client = self._store.client()
                experiment = self._open(client)
                while item := self._next():
                    key, make = item
                    if record := make():
                        self._send(client, experiment, key, record)
                    with self._changed:
                        if self._waiting[key] is make:
                            del self._waiting[key]
                        self._failing_since, pause = None, 0.25
                        self._changed.notify_all()
            except Exception as error:
                self.cause = without_passwords(" ".join(str(error).split()))[:200]
                if self._failing_since is None and not self._closed:
                    self._failing_since = time.monotonic()
                    log.warning("MLflow does not answer, so runs wait in the workspace until it does: %s", self.cause)
                time.sleep(pause := min(5.0, pause * 2))

    def _next(self) -> tuple[str, Callable[[], RunRecord | None]] | None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closed)
            return None if self._closed else next(iter(self._waiting.items()))

    def _open(self, client: "MlflowClient") -> str:
        """Find the experiment and what it holds. A call that seemed to fail may have arrived."""
        found = client.get_experiment_by_name(self._experiment)
        if found is None:
            folder = self._store.artifacts
            return client.create_experiment(
                self._experiment,
                (folder / self._experiment).as_uri() if folder else None,
                tags={"mlflow.experimentKind": "custom_model_development"},
            )
        if found.lifecycle_stage == "deleted":
            client.restore_experiment(found.experiment_id)
        held, page = {}, None
        while True:
            runs = client.search_runs(
                [found.experiment_id], f"tags.`eegsweep.sweep` = '{self._owner}'", page_token=page
            )
            for run in runs:
                tags = run.data.tags
                held[tags["eegsweep.key"]] = _Held(run.info.run_id, run.info.status, tags.get("eegsweep.stamp"))
            if not (page := runs.token):
                self._held = held
                return str(found.experiment_id)

    def _send(self, client: "MlflowClient", experiment: str, key: str, record: RunRecord) -> None:
        from mlflow.entities import Metric, Param, RunTag

        stamp, held = record.stamp(), self._held.get(key)
        if held and (held.status, held.stamp) == (record.status, stamp):
            return
        if held is None:
            tags = {**record.tags, "eegsweep.sweep": self._owner, "eegsweep.key": key}
            if record.parent:
                tags["mlflow.parentRunId"] = self._held[record.parent].run_id
            run = client.create_run(experiment, int(record.started_at * 1000), tags, record.name)
            held = self._held[key] = _Held(run.info.run_id, "RUNNING", None)
        if record.artifacts:
            with tempfile.TemporaryDirectory() as folder:
                for name, content in record.artifacts.items():
                    (Path(folder) / name).write_bytes(content)
                client.log_artifacts(held.run_id, folder)
        # A fixed time makes a metric that is sent twice the same row.
        at = int(record.ended_at * 1000)
        metrics = [Metric(_name(name), value, at, 0) for name, value in record.metrics.items()]
        for name, curve in record.curves.items():
            metrics += [Metric(_name(name), value, at, step) for step, value in enumerate(curve, start=1)]
        params = [Param(_name(name), value[:_PARAM_LENGTH]) for name, value in record.params.items()]
        labels = [RunTag(name, value) for name, value in {**record.tags, "eegsweep.stamp": stamp}.items()]
        # Params go once. MLflow refuses a changed one, as after an upgrade, and that would hold up every later run.
        client.log_batch(held.run_id, metrics, [] if held.stamp else params, labels)
        if record.status != "RUNNING":
            client.set_terminated(held.run_id, record.status, at)
        elif held.status != "RUNNING":
            client.update_run(held.run_id, status="RUNNING")
        self._held[key] = _Held(held.run_id, record.status, stamp)


def _name(text: str) -> str:
    return re.sub(r"[^\w.\- ]", "_", text)[:250]
