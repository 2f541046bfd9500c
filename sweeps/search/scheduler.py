"""Start a sweep's trials, decide after each rung and fold whether they continue, and record how they end."""

import logging
import math
import time
from collections.abc import Callable
from typing import Literal

from infra.files import write_atomic
from sweeps.errors import Failed
from sweeps.ledger.fits import Fit, FoldDone
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.ledger.ledger import Ledger, Trial
from sweeps.search import pruning
from sweeps.search.dispatch import Dispatcher
from sweeps.search.progress import Forecast, Progress, RunningFit
from sweeps.search.sampling import Sampler
from sweeps.tracking.tracker import Tracker
from sweeps.trials.messages import Failure, FitProgress, Outcome, WorkOrder

log = logging.getLogger("eegsweep")
_HOPELESS_FAILURES = 5
_SECONDS_BETWEEN_NOTES = 1.0


class Scheduler(Dispatcher):
    def __init__(
        self,
        ledger: Ledger,
        sampler: Sampler,
        tracker: Tracker,
        *,
        repeatable: bool,
        one_machine: bool,
        deadline: float,
        on_progress: Callable[[Progress], object],
    ) -> None:
        """With `repeatable`, no decision depends on which worker finishes first.

        Each trial is then compared only with trials that started well before it, and it waits until those have ended.
        """
        super().__init__(ledger)
        self._board = Leaderboard(ledger)
        self._sampler, self._tracker, self._deadline, self._on_progress = sampler, tracker, deadline, on_progress
        search = self._search = ledger.plan.spec.search
        self._lagged = repeatable and (sampler.adaptive or pruning.prunes(search) or search.halving is not None)
        self._one_machine, self._lag, self._slots = one_machine, 1, 1
        self._folds = [Fit(fold) for fold in range(ledger.plan.splitter.count())]
        self._unfinished = [trial for trial in ledger.trials.values() if trial.state == "running"]
        self._live: dict[str, int] = {}
        self._judged: dict[str, int] = {}
        self._running: dict[tuple[int, Fit], RunningFit] = {}
        self._forecast = Forecast()
        self._noted_at = -math.inf

    @property
    def has_work(self) -> bool:
        return bool(self._unfinished) or len(self.ledger.trials) < self._sampler.total

    @property
    def out_of_time(self) -> bool:
        """Whether `search.hours` has run out. It does not stop a sweep that has no complete trial yet."""
        return time.time() > self._deadline and bool(self._board.ranked())

    def next_order(self, slots: int) -> WorkOrder | None:
        self._slots = slots
        self._lag = 2 * max(1, slots // min(self.resources.parallel_folds, len(self._folds)))
        if self.out_of_time:
            return None
        while (order := super().next_order(slots)) is None and (trial := self._next_trial()):
            self._live[trial.key] = trial.number
            self._tracker.trial(trial)
            self._advance(trial, queue=True)
        return order

    def orders_left(self) -> int:
        if self.out_of_time:
            return 0
        not_started = len(self._unfinished) + max(0, self._sampler.total - len(self.ledger.trials))
        return super().orders_left() + not_started * min(self.resources.parallel_folds, len(self._folds))

    def on_result(self, order: WorkOrder, result: Outcome) -> bool:
        return super().on_result(order, result) and not self.out_of_time

    def fit_progressed(self, order: WorkOrder, progress: FitProgress) -> None:
        trial = self.ledger.trials[self._live[order.key]]
        self._tracker.progress(trial, progress)
        self._running[trial.number, progress.fit] = RunningFit(
            trial=trial.number,
            fit=progress.fit.name,
            epochs_done=max(map(len, progress.curves.values()), default=0),
            node=progress.node,
            device=progress.device,
        )
        self.report()

    def fit_done(self, order: WorkOrder, fold: FoldDone) -> None:
        trial = self.ledger.trials[self._live[order.key]]
        self._running.pop((trial.number, fold.fit), None)
        self._tracker.fold(trial, fold.fit)
        self._advance(trial, queue=bool(fold.fit.rung))
        self._forecast.fold_ended(self._share_done())
        self.report()

    def order_failed(self, order: WorkOrder, failure: Failure) -> None:
        if failure.trace:
            write_atomic(self.ledger.path(order.key, order.fits[0]).with_name("traceback.txt"), failure.trace)
        self._close(self.ledger.trials[self._live[order.key]], "failed", failure.cause)
        self.report()

    def report(self) -> None:
        progress = self.progress()
        if time.monotonic() - self._noted_at > _SECONDS_BETWEEN_NOTES:
            self._noted_at = time.monotonic()
            progress.save(self.ledger)
        self._on_progress(progress)

    def progress(self) -> Progress:
        plan, share_done = self.ledger.plan, self._share_done()
        seconds_left = self._forecast.seconds_left(share_done, self._trials_total(), self._slots)
        if seconds_left is not None:
            seconds_left = min(seconds_left, max(0.0, self._deadline - time.time()))
        scores = [trial.score or 0.0 for trial in self.ledger.trials.values() if trial.state == "complete"]
        return Progress(
            name=plan.spec.name,
            metric=plan.metric.name,
            leaks=plan.leaks,
            trials_done=self._trials_done(),
            trials=self._trials_total(),
            best=max(scores, key=lambda score: plan.metric.sign * score, default=None),
            share_done=share_done,
            seconds_left=seconds_left,
            running=list(self._running.values()),
        )

    def _trials_total(self) -> int:
        return max(self._sampler.total, len(self.ledger.trials), 1)

    def _trials_done(self) -> int:
        return len(self.ledger.trials) - len(self._live) - len(self._unfinished)

    def _share_done(self) -> float:
        folds_of_live_trials = sum(self._judged.get(key, 0) for key in self._live)
        return (self._trials_done() + folds_of_live_trials / len(self._folds)) / self._trials_total()

    def _horizon(self, number: int) -> float:
        """The trial of that number may be compared only with trials whose number is below this one."""
        return number - self._lag + 1 if self._lagged else math.inf

    def _next_trial(self) -> Trial | None:
        if self._unfinished:
            return self._unfinished.pop(0)
        number = max(self.ledger.trials, default=-1) + 1
        horizon = self._horizon(number)
        waits = self._lagged and any(live < horizon for live in self._live.values())
        if waits or len(self.ledger.trials) >= self._sampler.total:
            return None
        self._sampler.tell(horizon)
        if (proposal := self._sampler.propose()) is None:
            return None
        point, config, asked = proposal
        trial = Trial(
            number=number,
            key=config.key,
            config=config,
            params=point.params,
            choices=point.choices,
            asked=asked,
            size=self._sampler.size(config),
            is_users_estimator=self._sampler.is_users_estimator(config),
            started_at=time.time(),
        )
        self.ledger.begin(trial)
        return trial

    def _advance(self, trial: Trial, *, queue: bool) -> None:
        """Prune or complete a trial according to its results so far. With `queue`, order its next fits."""
        ledger, horizon = self.ledger, self._horizon(trial.number)
        for fit in pruning.rungs(self._search, trial):
            assert fit.rung
            if fit.rung in trial.rungs or ledger.has(trial.key, self._folds[0]):
                continue
            if not ledger.has(trial.key, fit):
                if queue:
                    self.want(WorkOrder(trial.key, trial.config, (fit,)))
                return
            score = ledger.info(trial.key, fit).metrics.get(ledger.plan.metric.name, 0.0)
            ledger.record(trial := trial.model_copy(update={"rungs": trial.rungs | {fit.rung: score}}))
            if pruning.below_rung(ledger, trial, horizon):
                self._close(trial, "pruned")
                return
        lacking = self.missing(trial.key, self._folds)
        if not lacking:
            self._close(trial, "complete")
            return
        # Parallel folds end in any order, so pruning uses only the folds before the first missing one.
        unbroken = self._folds.index(lacking[0])
        if unbroken > self._judged.get(trial.key, 0):
            self._judged[trial.key] = unbroken
            if pruning.behind_leader(self._board, trial, unbroken, horizon):
                self._close(trial, "pruned")
                return
        if queue:
            self.want(WorkOrder(trial.key, trial.config, lacking), self._ways(trial))

    def _ways(self, trial: Trial) -> int:
        """How many workers a trial's folds are spread over.

        On one machine, the last trials use the workers that would be idle. A cluster has other uses for them.
        """
        last = self._sampler.total - trial.number < self._slots
        # Folds that end in any order would change when a trial is pruned.
        in_order = self._lagged and pruning.prunes(self._search) and self._horizon(trial.number) > 0
        return len(self._folds) if self._one_machine and last and not in_order else self.resources.parallel_folds

    def _close(self, trial: Trial, state: Literal["complete", "pruned", "failed"], error: str | None = None) -> None:
        ledger, plan = self.ledger, self.ledger.plan
        scored = state != "failed" and ledger.folds(trial.key)
        metrics = self._board.metrics(trial) if scored else {}
        if state == "complete" and plan.metric.name not in metrics:
            state, error = "failed", f"Its {plan.metric} is undefined, because one class has no test window."
        ending = {"state": state, "error": error, "metrics": metrics, "ended_at": time.time()}
        ledger.record(trial := trial.model_copy(update=ending | {"score": metrics.get(plan.metric.name)}))
        self.drop(trial.key)
        del self._live[trial.key]
        self._judged.pop(trial.key, None)
        self._running = {place: fit for place, fit in self._running.items() if fit.trial != trial.number}
        self._tracker.trial(trial)
        if state == "failed":
            log.warning("Trial %d failed: %s", trial.number, error)
            ended = [one for one in ledger.trials.values() if one.state != "running"]
            working = any(self._judged.values()) or any(one.state != "failed" for one in ended)
            if len(ended) >= _HOPELESS_FAILURES and not working:
                raise Failed(f"The first {len(ended)} trials all failed, so the sweep stops. The last cause: {error}")
