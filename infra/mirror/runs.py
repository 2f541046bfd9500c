"""Update one run at a time to match its record. After any failure, the same record can be sent again."""

import json
import math
import tempfile
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from infra.files import local_path
from infra.mirror.experiments import Experiments
from infra.mirror.records import (
    DESCRIPTION_TAG,
    KEY_TAG,
    OWNER_TAG,
    STAMP_TAG,
    DatasetRecord,
    RunRecord,
    metric_names,
    param_names,
    points_of,
    with_user_notes,
)

if TYPE_CHECKING:
    from mlflow.entities import Metric, Run

_PARAM_LENGTH = 6000
_NAME_TAG = "mlflow.runName"
_WITHDRAWN_TAGS = ("eegsweep.best", "eegsweep.member", "eegsweep.error")
"""These tags are removed from a run when its record no longer has them."""


@dataclass
class _Content:
    """What MLflow already holds of a run, so that only the missing parts are sent."""

    started_at: float
    artifact_uri: str
    tags: dict[str, str]
    params: set[str]
    latest: dict[str, float]
    has_dataset: bool
    histories: dict[str, dict[int, float]] = field(default_factory=dict)
    artifacts: dict[str, bytes] = field(default_factory=dict)
    usage_step: int = -1

    @classmethod
    def of(cls, run: "Run") -> "_Content":
        return cls(
            started_at=run.info.start_time / 1000,
            artifact_uri=run.info.artifact_uri,
            tags=dict(run.data.tags),
            params=set(run.data.params),
            latest=dict(run.data.metrics),
            has_dataset=bool(run.inputs and run.inputs.dataset_inputs),
        )


@dataclass
class _Held:
    run_id: str
    status: str
    stamp: str | None
    deleted: bool
    content: _Content | None = None
    """It is kept only while the run is running."""

    @classmethod
    def of(cls, run: "Run") -> "_Held":
        deleted = run.info.lifecycle_stage == "deleted"
        return cls(run.info.run_id, run.info.status, run.data.tags.get(STAMP_TAG), deleted)


class Runs:
    def __init__(self, experiments: Experiments, owner: str) -> None:
        self._experiments, self._client, self._owner = experiments, experiments.client, owner
        self.experiment_id = experiments.open()
        self._held: dict[str, _Held] = {}
        self._unsure: set[str] = set()
        """Keys whose run may have been created by a call that seemed to fail."""
        self._learn(experiments.runs(self.experiment_id))

    def __contains__(self, key: str) -> bool:
        return key in self._held

    def ids(self) -> dict[str, str]:
        return {key: held.run_id for key, held in dict(self._held).items()}

    def end_abandoned(self, expected: Container[str]) -> None:
        """End the runs that a killed process left running, unless a record is expected for them."""
        for key in self._held:
            if key not in expected:
                self.abandon(key)

    def abandon(self, key: str) -> None:
        held = self._held.get(key)
        if held and held.status == "RUNNING" and not held.deleted:
            self._client.set_terminated(held.run_id, "KILLED")
            held.status = "KILLED"

    def look_up(self, key: str) -> None:
        """Ask MLflow again which run has this key."""
        found = list(self._experiments.runs(self.experiment_id, f"tags.`{KEY_TAG}` = '{key}'"))
        self._held.pop(key, None)
        self._learn(found)
        self._unsure.discard(key)

    def send(self, key: str, record: RunRecord, *, restore: bool) -> None:
        """A run that a user deleted is left deleted, unless `restore` is set."""
        if key in self._unsure:
            self.look_up(key)
        held = self._held.get(key) or self._create(key, record)
        if held.deleted:
            if not restore:
                return
            self._client.restore_run(held.run_id)
            held.deleted = False
        stamp = record.stamp()
        if (held.status, held.stamp) == (record.status, stamp) and record.status != "RUNNING":
            return
        # The content is forgotten until everything has arrived, because a failed call may have written a part.
        content, held.content = held.content, None
        content = content or _Content.of(self._client.get_run(held.run_id))
        if self._contradicts(held, content, record):
            # MLflow cannot delete a point, so a fold that was retrained with different values gets a new run.
            self._discard(held)
            del self._held[key]
            self.send(key, record, restore=restore)
            return
        self._upload(held, content, record)
        if record.dataset and not content.has_dataset:
            self._log_dataset(held, record.dataset)
            content.has_dataset = True
        self._log(held, content, record, stamp)
        if record.status != "RUNNING":
            self._client.set_terminated(held.run_id, record.status, int(record.updated_at * 1000))
        else:
            if held.status != "RUNNING":
                self._client.update_run(held.run_id, status="RUNNING")
            held.content = content
        held.status, held.stamp = record.status, stamp

    def _learn(self, runs: Iterable["Run"]) -> None:
        for run in runs:
            key, found = run.data.tags[KEY_TAG], _Held.of(run)
            known = self._held.get(key)
            if known is None:
                self._held[key] = found
                continue
            spare, self._held[key] = sorted((found, known), key=_worth)
            if not spare.deleted:
                self._discard(spare)

    def _create(self, key: str, record: RunRecord) -> _Held:
        tags = {name: value for name, value in record.tags.items() if name != DESCRIPTION_TAG}
        tags |= {OWNER_TAG: self._owner, KEY_TAG: key}
        if record.status == "FINISHED":
            # This saves a later write. The run still counts as unsent until its status is also FINISHED.
            tags[STAMP_TAG] = record.stamp()
        if record.parent in self._held:
            tags["mlflow.parentRunId"] = self._held[record.parent].run_id
        self._unsure.add(key)
        run = self._client.create_run(self.experiment_id, int(record.started_at * 1000), tags, record.name)
        self._unsure.discard(key)
        held = self._held[key] = _Held.of(run)
        held.content = _Content.of(run)
        return held

    def _discard(self, held: _Held) -> None:
        if held.status == "RUNNING":
            self._client.set_terminated(held.run_id, "KILLED")
            held.status = "KILLED"
        self._client.delete_run(held.run_id)

    def _history(self, held: _Held, content: _Content, name: str) -> dict[int, float]:
        if name not in content.histories:
            points = self._client.get_metric_history(held.run_id, name) if name in content.latest else []
            content.histories[name] = {point.step: point.value for point in points}
        return content.histories[name]

    def _contradicts(self, held: _Held, content: _Content, record: RunRecord) -> bool:
        names = metric_names([*record.metrics, *record.curves])
        for name, curve in record.curves.items():
            points = points_of(curve)
            for step, value in self._history(held, content, names[name]).items():
                if step not in points:
                    if record.status == "FINISHED":
                        return True
                elif not _same(value, points[step]):
                    return True
        return False

    def _upload(self, held: _Held, content: _Content, record: RunRecord) -> None:
        changed = {name: data for name, data in record.artifacts.items() if content.artifacts.get(name) != data}
        if not changed:
            return
        if folder := local_path(content.artifact_uri):
            _write_files(folder, changed)  # The client would first fetch the run again, to learn this folder.
        else:
            with tempfile.TemporaryDirectory() as scratch:
                _write_files(Path(scratch), changed)
                self._client.log_artifacts(held.run_id, scratch)
        content.artifacts |= changed

    def _log_dataset(self, held: _Held, dataset: DatasetRecord) -> None:
        from mlflow.entities import Dataset, DatasetInput

        source, profile = json.dumps({"uri": dataset.path}), json.dumps(dataset.profile)
        entity = Dataset(dataset.name, dataset.digest, "local", source, profile=profile)
        self._client.log_inputs(held.run_id, [DatasetInput(entity)])

    def _log(self, held: _Held, content: _Content, record: RunRecord, stamp: str) -> None:
        from mlflow.entities import Param, RunTag

        for name in _WITHDRAWN_TAGS:
            if name in content.tags and name not in record.tags:
                self._client.delete_tag(held.run_id, name)
                del content.tags[name]
        tags = {**record.tags, _NAME_TAG: record.name, STAMP_TAG: stamp}
        if DESCRIPTION_TAG in tags:
            stored = self._client.get_run(held.run_id).data.tags.get(DESCRIPTION_TAG)
            tags[DESCRIPTION_TAG] = with_user_notes(tags[DESCRIPTION_TAG], stored)
        new_tags = [RunTag(name, value) for name, value in tags.items() if content.tags.get(name) != value]
        # A parameter is sent only once, because MLflow refuses to change it.
        new_params = [
            Param(clean, record.params[name][:_PARAM_LENGTH])
            for name, clean in param_names(record.params).items()
            if clean not in content.params
        ]
        self._client.log_batch(held.run_id, self._new_points(held, content, record), new_params, new_tags)
        content.tags |= tags
        content.params |= {param.key for param in new_params}

    def _new_points(self, held: _Held, content: _Content, record: RunRecord) -> list["Metric"]:
        """The points that MLflow lacks. They are added to `content`, and no step ever gets a second value."""
        from mlflow.entities import Metric

        names, points = metric_names([*record.metrics, *record.curves]), []

        def add(name: str, step: int, value: float) -> None:
            # With a fixed timestamp, a point that is sent twice is stored once.
            points.append(Metric(name, value, int(record.updated_at * 1000), step))

        for name, value in record.metrics.items():
            clean = names[name]
            if clean not in content.latest or not _same(content.latest[clean], value):
                history = self._history(held, content, clean)
                step = max(history, default=-1) + 1
                history[step] = content.latest[clean] = value
                add(clean, step, value)
        for name, curve in record.curves.items():
            history = self._history(held, content, names[name])
            for step, value in points_of(curve).items():
                if step not in history and math.isfinite(value):
                    history[step] = value
                    add(names[name], step, value)
        # The step is the run's age in seconds, so a resumed run continues after its earlier steps.
        second = max(0, int(record.updated_at - content.started_at))
        if record.usage and second > content.usage_step:
            content.usage_step = second
            for name, value in record.usage.items():
                add(f"system/{name}", second, value)
        return points


def _write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)


def _worth(held: _Held) -> tuple[bool, bool, bool]:
    """When two runs have the same key, the run with the greater value is kept."""
    return not held.deleted, held.status == "FINISHED", held.stamp is not None


def _same(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-9) or (math.isnan(one) and math.isnan(other))
