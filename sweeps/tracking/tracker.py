"""Keep MLflow synchronised with a ledger, while its sweep runs and afterwards."""

import logging
import math
import threading
import time
from collections.abc import Container
from contextlib import suppress

from infra.errors import InfraError
from infra.mirror.mirror import Mirror
from infra.mirror.records import DESCRIPTION_TAG, RunRecord, Status
from infra.model_registry import ModelRegistry
from infra.tracking import Store
from infra.waiting import announced
from sweeps.analysis.results import Conclusion
from sweeps.errors import Failed, Refused
from sweeps.ledger.fits import Fit
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.ledger.ledger import Ledger, Trial
from sweeps.tracking import views
from sweeps.tracking.description import describe
from sweeps.tracking.links import update_links
from sweeps.tracking.records import Records, RunningFold, is_network
from sweeps.tracking.settings import Settings
from sweeps.trials.messages import FitProgress

log = logging.getLogger("eegsweep")
_SUMMARY = "summary"
_OVERVIEW_SECONDS = 5.0
"""How long the summary and the experiment's description may lag, so that quick trials do not each rewrite them."""


class Tracker:
    def __init__(
        self,
        ledger: Ledger,
        store: Store,
        *,
        live: bool,
        conclusion: Conclusion | None = None,
        restore: Container[str] = (),
    ) -> None:
        """Queue everything in the ledger. Deleted runs stay deleted, unless their keys are in `restore`."""
        self._ledger, self._store, self._live = ledger, store, live
        self._mirror = Mirror(store, ledger.plan.spec.name, ledger.plan.id, restore=restore)
        self._settings = Settings()
        self._records = Records(ledger, self._settings)
        # The mirror's thread makes the records. It reads these, and the settings, under the lock.
        self._lock = threading.Lock()
        self._trials = dict(ledger.trials)
        self._members = self._present_members()
        self._conclusion: Conclusion | None = None
        self._unfinished: dict[tuple[int, Fit], RunningFold] = {}
        self._announced = False
        for _, trial in sorted(self._trials.items()):
            self._settings.add(trial)
        if not live:
            with suppress(Refused):  # With a damaged fold, only the verdict is left out.
                self.conclude(conclusion or Conclusion.of(ledger, store.workspace))
        self._put_overview()
        for trial in self._trials.values():
            self._put_trial(trial.number)
            for fold in ledger.folds(trial.key):
                self.fold(trial, Fit(fold))
        if live:
            self._mirror.start()

    def trial(self, trial: Trial) -> None:
        """Record that a trial started or ended."""
        former = self._members
        with self._lock:
            self._trials[trial.number] = trial
            widened = self._settings.add(trial)
            if trial.state == "complete":
                self._members = self._present_members()
        for number in set(former) ^ set(self._members) | set(former[:1]) ^ set(self._members[:1]):
            self._put_trial(number)
        for number in self._trials if widened else [trial.number]:
            self._put_trial(number)
        if trial.state != "running":
            self._end_unfinished("FAILED" if trial.state == "failed" else "KILLED", trial.number)
        self._put_overview(after_seconds=0 if widened else _OVERVIEW_SECONDS)

    def progress(self, trial: Trial, progress: FitProgress) -> None:
        news = self._unfinished[trial.number, progress.fit] = RunningFold(progress, time.time())
        self._put_unfinished(trial, news, "RUNNING")

    def fold(self, trial: Trial, fit: Fit) -> None:
        """Record that a fit ended. A rung of halving gets a run only if it took long enough to be shown as running."""
        shown = self._unfinished.pop((trial.number, fit), None)
        if shown or not fit.rung:
            self._mirror.put(_fold_key(trial, fit), lambda _: self._records.fold(trial, fit))

    def conclude(self, conclusion: Conclusion) -> None:
        self._conclusion = conclusion

    def close(self, *, within_seconds: float = math.inf) -> set[str]:
        """Returns the keys of the records that have yet to reach MLflow."""
        self._live = False
        self._end_unfinished("KILLED")
        for trial in self._trials.values():
            if trial.state == "running":
                self._put_trial(trial.number)
        self._put_overview()
        with announced(f"Sending {len(self._mirror.unsent())} records to MLflow"):
            self._mirror.close(within_seconds=within_seconds)
        if found := {key: run_id for key, run_id in self._mirror.run_ids().items() if "/" not in key}:
            self._ledger.put_note("mlflow-runs", found)
        unsent = self._mirror.unsent()
        if unsent and within_seconds == math.inf:
            name = self._ledger.plan.spec.name
            log.warning(
                "%d runs have not reached MLflow. Nothing is lost: `eegsweep sync %s` sends them.", len(unsent), name
            )
        elif _SUMMARY in found and within_seconds == math.inf:
            with suppress(InfraError), self._store.reaching():  # If the registry fails, the next call warns of it.
                ModelRegistry(self._store).show_on_runs(set(found.values()))
            update_links(self._store, found[_SUMMARY])
        return unsent

    @property
    def refused(self) -> dict[str, str]:
        """The records that MLflow refused, each with the cause."""
        return self._mirror.refused

    def _present_members(self) -> list[int]:
        return [trial.number for trial in Leaderboard(self._ledger).members()]

    def _put_trial(self, number: int) -> None:
        def record(_: str) -> RunRecord:
            with self._lock:
                return self._records.trial(self._trials[number], self._members, live=self._live)

        self._mirror.put(self._trials[number].key, record)

    def _put_unfinished(self, trial: Trial, news: RunningFold, status: Status) -> None:
        key = _fold_key(trial, news.progress.fit)
        self._mirror.put(key, lambda _: self._records.unfinished_fold(trial, news, status))

    def _end_unfinished(self, status: Status, trial_number: int | None = None) -> None:
        """End the running fits of one trial, or of all trials."""
        for number, fit in list(self._unfinished):
            if trial_number in (None, number):
                self._put_unfinished(self._trials[number], self._unfinished.pop((number, fit)), status)

    def _put_overview(self, after_seconds: float = 0) -> None:
        self._mirror.put(_SUMMARY, self._summary, after_seconds=after_seconds)
        self._mirror.put_experiment_tags(self._experiment_tags, after_seconds=after_seconds)

    def _experiment_tags(self, experiment_id: str) -> dict[str, str]:
        # The address is announced after the first trial starts, because that trial gives the view its columns.
        if self._live and self._trials and self._store.ui_address and not self._announced:
            self._announced = True
            log.info("Follow it in MLflow: %s/%s", self._store.ui_address, views.link(experiment_id))
        with self._lock:
            return self._view_tags() | {DESCRIPTION_TAG: self._description(experiment_id)}

    def _view_tags(self) -> dict[str, str]:
        has_networks = any(map(is_network, self._trials.values()))
        return views.view_tags(self._ledger.plan, self._settings, has_networks=has_networks)

    def _summary(self, experiment_id: str) -> RunRecord:
        with self._lock:
            trials, description = list(self._trials.values()), self._description(experiment_id)
        return self._records.summary(trials, description, self._conclusion, live=self._live)

    def _description(self, experiment_id: str) -> str:
        """It links to the sweep's views. `close` adds the links to the report and to registered models."""
        links = views.saved_views(experiment_id, self._view_tags())
        trials, best = list(self._trials.values()), self._trials[self._members[0]] if self._members else None
        return describe(self._ledger.plan, trials, best, self._settings, self._conclusion, links)


def sync(ledger: Ledger, store: Store, conclusion: Conclusion | None = None, *, restore: bool = False) -> None:
    """Send a sweep's missing runs, and with `restore` its deleted runs too. The caller must hold the sweep's lock."""
    store.check()
    keys = _all_keys(ledger) if restore else set()
    tracker = Tracker(ledger, store, live=False, conclusion=conclusion, restore=keys)
    if tracker.close():
        raise Failed(f"MLflow at {store} stopped answering. Run the same command again when it is back.")
    if tracker.refused:
        key, cause = next(iter(tracker.refused.items()))
        raise Failed(
            f"MLflow at {store} lacks {len(tracker.refused)} records, and has the rest. It refused {key}: {cause}"
        )


def trial_run_id(ledger: Ledger, store: Store, conclusion: Conclusion, trial: Trial) -> str:
    """Send a sweep's missing runs, of which only this trial's must arrive. The caller must hold the sweep's lock."""
    store.check()
    tracker = Tracker(ledger, store, live=False, conclusion=conclusion, restore={trial.key})
    if trial.key in tracker.close():
        raise Failed(f"MLflow at {store} stopped answering. Run the same command again when it is back.")
    if cause := tracker.refused.get(trial.key):
        raise Failed(f"MLflow at {store} refused the run of trial {trial.number}: {cause}")
    return str(ledger.note("mlflow-runs")[trial.key])


def _fold_key(trial: Trial, fit: Fit) -> str:
    return f"{trial.key}/{fit.name}"


def _all_keys(ledger: Ledger) -> set[str]:
    keys = {_SUMMARY}
    for trial in ledger.trials.values():
        keys |= {trial.key, *(_fold_key(trial, Fit(fold)) for fold in ledger.folds(trial.key))}
    return keys
