"""The runs of a sweep: trials at the top level, folds under them, and one summary."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from infra.mirror.records import DESCRIPTION_TAG, Curve, DatasetRecord, RunRecord, Status, param_names
from lightning_modules.table import is_fitted_in_one_pass
from sweeps.analysis.results import Conclusion
from sweeps.checks.check import Audit
from sweeps.ledger.fits import Fit
from sweeps.ledger.ledger import Ledger, Trial
from sweeps.scoring.metrics import BY_WINDOW, METRICS
from sweeps.spec import yaml_text
from sweeps.tracking.origin import origins_of
from sweeps.tracking.settings import Settings
from sweeps.trials.messages import FitProgress

FIGURES, TABLES = "figures", "tables"
"""The folders of a sweep whose files are logged to its summary run."""
LOSS_BY_STEP = "train_loss_by_step"
NETWORK_TAG = "eegsweep.network"
"""The kind of model, on the folds of a network. Other models are fitted in one pass, and have no learning curves."""
REPORT_TAG = "eegsweep.report"
"""Marks a summary run that holds the report."""
_SUMMARY_FILES = ("report.html", "audit.json", "checks.json", "estimate.json", "openings.json")
# A pruned trial is KILLED, because the UI gives every FINISHED run a green tick.
_STATUS: dict[str, Status] = {"running": "RUNNING", "complete": "FINISHED", "pruned": "KILLED", "failed": "FAILED"}
_RESERVED = {"threshold", LOSS_BY_STEP, *METRICS, *(BY_WINDOW + name for name in METRICS)}


@dataclass(frozen=True)
class RunningFold:
    """The latest progress report of a fit that has not ended."""

    progress: FitProgress
    received_at: float


class Records:
    def __init__(self, ledger: Ledger, settings: Settings) -> None:
        self._ledger, self._settings = ledger, settings
        plan = self._plan = ledger.plan
        self._origins = origins_of(ledger)
        self._tags = {"eegsweep.split": plan.spec.validation.split, "eegsweep.leaks_subjects": str(plan.leaks).lower()}
        fingerprint = plan.cohort.fingerprint()
        self._provenance = {
            "seed": str(plan.spec.seed),
            "data.fingerprint": fingerprint,
            "data.dataset": plan.data.dataset,
        }
        profile = {"subjects": len(plan.cohort.subjects), "recordings": len(plan.cohort.recordings)}
        self._dataset = DatasetRecord(plan.data.dataset, fingerprint[:8], str(plan.data.path), profile)

    def trial(self, trial: Trial, members: Sequence[int], *, live: bool) -> RunRecord:
        """`members` holds the numbers of the winner's trials, the best first.

        Unless the sweep is `live`, an unfinished trial shows as stopped.
        """
        stopped = trial.state == "running" and not live
        origin = [origin for origin in self._origins if origin.since <= trial.started_at][-1]
        tags = {"eegsweep.kind": "trial", "eegsweep.trial": str(trial.number), "eegsweep.state": trial.state}
        tags |= {f"version.{name}": found for name, found in self._plan.versions.items()}
        if trial.error:
            tags["eegsweep.error"] = trial.error[:2000]
        if trial.number in members[:1]:
            tags["eegsweep.best"] = "true"
        if trial.number in members:
            tags["eegsweep.member"] = "true"
        return RunRecord(
            name=self._trial_name(trial, trial.number in members, stopped),
            status="KILLED" if stopped else _STATUS[trial.state],
            started_at=trial.started_at,
            updated_at=trial.ended_at or trial.started_at,
            tags=self._tags | origin.tags() | tags,
            params=self._provenance | self._settings.params(trial),
            metrics=_trial_metrics(trial),
            dataset=self._dataset,
        )

    def fold(self, trial: Trial, fit: Fit) -> RunRecord:
        info = self._ledger.info(trial.key, fit)
        tags = self._fold_tags(trial, fit, info.device, info.node)
        tags["eegsweep.cuda_visible_devices"] = info.cuda_visible_devices or ""
        if info.reused_from:
            tags["eegsweep.reused_from"] = info.reused_from
        metrics = dict(info.metrics)
        if info.threshold is not None:
            metrics["threshold"] = info.threshold
        return RunRecord(
            name=f"trial-{trial.number}-{fit.name}",
            status="FINISHED",
            started_at=info.started_at,
            updated_at=info.ended_at,
            parent=trial.key,
            tags=tags,
            metrics=metrics,
            curves=_curves(info.curves, info.loss_by_step),
            artifacts={
                "predictions.parquet": self._ledger.path(trial.key, fit).read_bytes(),
                "split.json": json.dumps(info.split).encode(),
            },
        )

    def unfinished_fold(self, trial: Trial, news: RunningFold, status: Status) -> RunRecord:
        progress = news.progress
        return RunRecord(
            name=f"trial-{trial.number}-{progress.fit.name}",
            status=status,
            started_at=progress.started_at,
            updated_at=news.received_at,
            parent=trial.key,
            tags=self._fold_tags(trial, progress.fit, progress.device, progress.node),
            curves=_curves(progress.curves, progress.loss_by_step),
            usage=progress.usage if status == "RUNNING" else {},
        )

    def summary(
        self, trials: Sequence[Trial], description: str, conclusion: Conclusion | None, *, live: bool
    ) -> RunRecord:
        tags = self._tags | self._origins[-1].tags() | {"eegsweep.kind": "summary", DESCRIPTION_TAG: description}
        tags |= {"eegsweep.metric": self._plan.metric.name}
        metrics, estimate = {}, self._ledger.note("estimate") or {}
        if conclusion and (winner := conclusion.winner):
            estimate = winner.estimate.model_dump()
            if winner.score is not None:
                metrics["winner_score"] = winner.score
        for end, metric in (("value", "estimate"), ("low", "estimate_low"), ("high", "estimate_high")):
            if (value := estimate.get(end)) is not None:
                metrics[metric] = value
                tags[f"eegsweep.estimate.{end}"] = f"{value:.4f}"
        checks = conclusion.winner.checks if conclusion and conclusion.winner else []
        if checks:
            tags["eegsweep.flags"] = ", ".join(check.name for check in checks if check.flagged) or "none"
        if audit := Audit.stored(self._ledger):  # It may be the audit of an earlier winner.
            checks = [*audit.checks, *checks]
        names = param_names(list({check.name: None for check in checks}))  # Users name their covariates.
        tags |= {f"eegsweep.audit.{names[check.name]}": check.state for check in checks}
        files, created_at = self._summary_files(), self._plan.created_at
        if "report.html" in files:
            tags[REPORT_TAG] = "true"
        return RunRecord(
            name="summary",
            status="RUNNING" if live else "FINISHED",
            started_at=created_at,
            updated_at=max([created_at, *(trial.ended_at or created_at for trial in trials)]),
            tags=tags,
            params=self._provenance,
            metrics=metrics,
            curves={"best_score": _best_so_far(trials, self._plan.metric.sign)},
            artifacts=files,
            dataset=self._dataset,
        )

    def _trial_name(self, trial: Trial, is_member: bool, stopped: bool) -> str:
        words = [f"trial-{trial.number}"]
        if is_member:
            words.append("★")
        if stopped:
            words.append("(stopped)")
        if trial.state in ("pruned", "failed"):
            words.append(f"({trial.state})")
        if self._plan.leaks:
            words.append("(leaks subjects)")
        return " ".join([*words, self._settings.summary(trial)]).strip()

    def _fold_tags(self, trial: Trial, fit: Fit, device: str, node: str) -> dict[str, str]:
        tags = self._tags | {
            "eegsweep.kind": "rung" if fit.rung else "fold",
            "eegsweep.trial": str(trial.number),
            "eegsweep.fold": str(fit.fold),
            "eegsweep.device": device,
            "eegsweep.node": node,
        }
        return tags | {NETWORK_TAG: trial.config.model["kind"]} if is_network(trial) else tags

    def _summary_files(self) -> dict[str, bytes]:
        folder, cohort = self._ledger.folder, self._plan.cohort
        data = {"notes": cohort.notes, "left_out": cohort.left_out, "subjects": cohort.subject_labels}
        files = {
            "spec.yaml": yaml_text.dump(self._plan.spec.model_dump(mode="json")).encode(),
            "data.json": json.dumps(data, indent=1).encode(),
        }
        for_a_paper = (*folder.glob(f"{FIGURES}/*.svg"), *folder.glob(f"{TABLES}/*.csv"))
        for path in (*(folder / name for name in _SUMMARY_FILES), *for_a_paper):
            if path.exists():
                files[path.relative_to(folder).as_posix()] = path.read_bytes()
        return files


def is_network(trial: Trial) -> bool:
    return not (trial.is_users_estimator or is_fitted_in_one_pass(trial.config.model["kind"]))


def _trial_metrics(trial: Trial) -> dict[str, float]:
    """Compare offers only the metrics that all its runs have, and plots the first. `_score` is that metric.

    Some stores order metrics by name and others by when they were logged, so `_score` comes first in both orders.
    """
    if trial.state == "running":
        return {}
    if trial.state == "complete" and trial.score is not None:
        return {"_score": trial.score, "score": trial.score} | trial.metrics
    # A pruned trial's metrics come from fewer subjects, so they must not be ranked or plotted with complete trials.
    return {"_score": math.nan} | {f"partial_{name}": value for name, value in trial.metrics.items()}


def _curves(by_epoch: Mapping[str, Sequence[float]], loss_by_step: Mapping[int, float]) -> dict[str, Curve]:
    """A curve from a user's module gets a prefix if it has the name of one of the fold's own metrics."""
    curves: dict[str, Curve] = {f"epoch/{name}" if name in _RESERVED else name: one for name, one in by_epoch.items()}
    return curves | {LOSS_BY_STEP: loss_by_step} if loss_by_step else curves


def _best_so_far(trials: Sequence[Trial], sign: int) -> list[float]:
    """The best score after each trial, in the order in which they ended."""
    ended = sorted((trial for trial in trials if trial.ended_at), key=lambda trial: (trial.ended_at, trial.number))
    curve, best = [], math.nan
    for trial in ended:
        if trial.state == "complete" and trial.score is not None and not sign * trial.score <= sign * best:
            best = trial.score
        curve.append(best)
    return curve
