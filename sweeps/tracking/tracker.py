"""How a ledger appears in MLflow: trials as top-level runs, folds under them, and one summary."""

import json
import logging
from typing import Any

from infra.mirror import Mirror, RunRecord
from infra.tracking import Store
from sweeps.errors import Failed
from sweeps.ledger.fits import Fit
from sweeps.ledger.ledger import Ledger, Trial
from sweeps.spec import yaml_text

log = logging.getLogger("eegsweep")
_STATUS = {"running": "RUNNING", "complete": "FINISHED", "pruned": "FINISHED", "failed": "FAILED"}
_SUMMARY_FILES = ("report.html", "audit.json", "estimate.json", "openings.json")


class Tracker:
    def __init__(self, ledger: Ledger, store: Store, *, live: bool) -> None:
        """Queues all that the ledger holds. Unless the sweep is `live`, an unfinished trial shows as stopped."""
        self._ledger, self._store, self._live = ledger, store, live
        plan = ledger.plan
        self._mirror = Mirror(store, plan.spec.name, plan.id)
        self._tags = {"eegsweep.split": plan.spec.validation.split, "eegsweep.leaks_subjects": str(plan.leaks).lower()}
        self._provenance = {
            "seed": str(plan.spec.seed),
            "data.fingerprint": plan.cohort.fingerprint(),
            "data.dataset": plan.data.dataset,
        }
        self.summary()
        for trial in ledger.trials.values():
            self.trial(trial)
            for fold in ledger.folds(trial.key):
                self.fold(trial, Fit(fold))

    def start(self) -> None:
        """Left until the first fold is in, so that importing MLflow does not delay the first step."""
        self._mirror.start()

    def trial(self, trial: Trial) -> None:
        self._mirror.put(trial.key, lambda: self._trial(self._ledger.trials[trial.number]))

    def fold(self, trial: Trial, fit: Fit) -> None:
        self._mirror.put(f"{trial.key}/{fit.name}", lambda: self._fold(trial, fit))

    def summary(self) -> None:
        self._mirror.put("summary", self._summary)

    def close(self, *, within_seconds: float | None = None) -> int:
        """Returns how many runs have yet to reach MLflow."""
        self._live = False
        for trial in self._ledger.trials.values():
            if trial.state == "running":
                self.trial(trial)
        self.summary()
        waiting = self._mirror.close(within_seconds=within_seconds)
        if found := {key: run_id for key, run_id in self._mirror.run_ids().items() if "/" not in key}:
            self._ledger.put_note("mlflow-runs", found)
        if waiting and within_seconds is None:
            name = self._ledger.plan.spec.name
            log.warning(
                "%d runs have not reached MLflow. Nothing is lost: `eegsweep sync %s` sends them.", waiting, name
            )
        return waiting

    def _trial(self, trial: Trial) -> RunRecord:
        plan = self._ledger.plan
        stopped = trial.state == "running" and not self._live
        tags = {"eegsweep.kind": "trial", "eegsweep.trial": str(trial.number), "eegsweep.state": trial.state}
        tags |= {f"version.{name}": found for name, found in plan.versions.items()}
        return RunRecord(
            name=f"trial-{trial.number}" + " (leaks subjects)" * plan.leaks,
            status="KILLED" if stopped else _STATUS[trial.state],
            started_at=trial.started_at,
            ended_at=trial.ended_at or trial.started_at,
            tags=self._tags | tags | ({"eegsweep.error": trial.error[:2000]} if trial.error else {}),
            params=self._provenance | {name: _text(value) for name, value in trial.config.flat().items()},
            # A pruned trial's figures come from fewer subjects, and must not sort among the complete ones.
            metrics=trial.metrics | {"score": trial.score}
            if trial.state == "complete" and trial.score is not None
            else {f"partial_{name}": value for name, value in trial.metrics.items()},
        )

    def _fold(self, trial: Trial, fit: Fit) -> RunRecord:
        info = self._ledger.info(trial.key, fit)
        tags = {
            "eegsweep.kind": "fold",
            "eegsweep.trial": str(trial.number),
            "eegsweep.fold": str(fit.fold),
            "eegsweep.device": info.device,
            "eegsweep.node": info.node,
            "eegsweep.cuda_visible_devices": info.cuda_visible_devices or "",
        }
        return RunRecord(
            name=f"trial-{trial.number}-{fit.name}",
            status="FINISHED",
            started_at=info.started_at,
            ended_at=info.ended_at,
            parent=trial.key,
            tags=self._tags | tags,
            metrics=info.metrics | ({} if info.threshold is None else {"threshold": info.threshold}),
            curves=info.curves,
            artifacts={
                "predictions.parquet": self._ledger.path(trial.key, fit).read_bytes(),
                "split.json": json.dumps(info.split).encode(),
            },
        )

    def _summary(self) -> RunRecord:
        ledger, plan = self._ledger, self._ledger.plan
        data = {"notes": plan.cohort.notes, "left_out": plan.cohort.left_out, "subjects": plan.cohort.subject_labels}
        artifacts = {
            "spec.yaml": yaml_text.dump(plan.spec.model_dump(mode="json")).encode(),
            "data.json": json.dumps(data, indent=1).encode(),
        }
        artifacts |= {name: path.read_bytes() for name in _SUMMARY_FILES if (path := ledger.folder / name).exists()}
        estimate = ledger.note("estimate") or {}
        tags = {
            f"eegsweep.estimate.{end}": f"{estimate[end]:.4f}" for end in ("value", "low", "high") if estimate.get(end)
        }
        for check in (ledger.note("audit") or {}).get("checks", ()):
            tags[f"eegsweep.audit.{check['name']}"] = "flagged" if check["flagged"] else "clear"
        ended_at = max([plan.created_at, *(trial.ended_at or 0 for trial in list(ledger.trials.values()))])
        tags |= self._tags | {"eegsweep.kind": "summary"}
        return RunRecord(
            "summary", "FINISHED", plan.created_at, ended_at, None, tags, self._provenance, artifacts=artifacts
        )


def sync(ledger: Ledger, store: Store) -> dict[str, str]:
    """Send whatever the store lacks of a sweep. Returns the trials' run ids, by key. Hold the sweep's lock."""
    store.check()
    if Tracker(ledger, store, live=False).close():
        raise Failed(f"MLflow at {store} stopped answering. Run the same command again when it is back.")
    return dict(ledger.note("mlflow-runs"))


def _text(value: Any) -> str:
    return (
        value
        if isinstance(value, str)
        else ",".join(map(_text, value))
        if isinstance(value, list)
        else json.dumps(value)
    )
