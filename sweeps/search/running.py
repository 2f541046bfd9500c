"""Run a sweep from its spec to its results."""

import logging
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from datamodules.messages import warn_grouped
from datamodules.serving.disk import require_room
from eegsweep_settings import choices
from infra.resources import cluster_address
from infra.tracking import Store
from infra.waiting import announced
from infra.workspace import Workspace
from sweeps.analysis.openings import record_opening
from sweeps.analysis.results import Conclusion, Results
from sweeps.checks.data import check_data
from sweeps.errors import Failed, Refused
from sweeps.inference.bundle import Bundle
from sweeps.inference.screeners import screener_for
from sweeps.ledger.fits import Fit
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.ledger.ledger import Ledger
from sweeps.ledger.plan import Plan, outer_name
from sweeps.search.carrying_over import continued_or_counted
from sweeps.search.dispatch import FixedOrders
from sweeps.search.planning import Configurations, check_sweep
from sweeps.search.progress import Progress
from sweeps.search.sampling import Sampler, distinct_points, trial_count
from sweeps.search.scheduler import Scheduler
from sweeps.search.session import Session, session
from sweeps.spec.config import configure, default_depth
from sweeps.spec.loading import Loaded, load, recipes
from sweeps.spec.space import Space
from sweeps.tracking.origin import RunSource, record_origin
from sweeps.tracking.tracker import Tracker
from sweeps.trials.messages import WorkOrder

log = logging.getLogger("eegsweep")
_CLOSING_SECONDS = 3.0


def run_sweep(
    loaded: Loaded,
    workspace: Workspace,
    address: str | None,
    *,
    origin: RunSource,
    on_progress: Callable[[Progress], object],
    on_searched: Callable[[Conclusion], object],
) -> Results:
    """`on_searched` may add files to the ledger, before the summary goes to MLflow."""
    started = time.time()
    with announced("Checking the spec and the data"):
        checked = check_sweep(loaded, workspace)
        plan, store = checked.plan, Store.of(workspace)
        trial_count(checked.configurations, distinct_points(checked.configurations))
    if not store.is_default:
        with announced(f"Connecting to MLflow at {store}"):
            store.check()
    with workspace.hold(plan.spec.name), session(workspace, plan, address) as ray:
        stored = Ledger.stored_plan(workspace.sweep(plan.spec.name))
        if stored:
            plan = continued_or_counted(stored, checked.configurations, workspace)
        notes = [*plan.cohort.notes, *(f"Left out: {fault}" for fault in plan.cohort.left_out)]
        warn_grouped(notes, "Add --dry-run --json to list them all.")
        _check_outer_sweeps(plan, workspace)
        if not cluster_address(address):  # A cluster's nodes may have caches of their own, which their workers check.
            require_room(plan.cohort, [plan.pipeline(config) for config in checked.examples], workspace.cache)
        screener = screener_for(plan, store, fresh=stored is None)
        # Only the first trial needs search.start_from, and the sweep that it names may have been deleted since.
        has_started = Ledger.begun(workspace.sweep(plan.spec.name)) and not plan.spec.validation.nested
        start = None if has_started else starting_point(plan, workspace)
        if stored is None:
            with announced("Waiting for Ray"):
                _ = ray.cluster  # A request that Ray cannot meet is refused before the sweep's name is taken.
        hours = plan.spec.search.hours
        deadline = started + hours * 3600 if hours else math.inf
        run = _Run(workspace, store, ray, screener, start, deadline, origin, on_progress, on_searched)
        return run.sweep(plan, checked.configurations)


def _check_outer_sweeps(plan: Plan, workspace: Workspace) -> None:
    for outer in range(plan.spec.validation.nested or 0):
        folder = workspace.sweep(outer_name(plan, outer))
        if (stored := Ledger.stored_plan(folder)) and stored.id != f"{plan.id}-{outer}":
            raise Refused(f"{folder} is left from another sweep of this name. Delete it, or use another name.")


def starting_point(plan: Plan, workspace: Workspace) -> Mapping[str, Any] | None:
    """The settings of an earlier sweep's best trial, or of a recipe's first point."""
    name = plan.spec.search.start_from
    if name is None:
        return None
    if name in workspace.sweep_names() and name != plan.spec.name:
        if not (plan.spec.validation.holdout or plan.spec.validation.nested):
            earlier = Leaderboard(Ledger.read(workspace, name))
            if earlier.ranked() or name not in recipes():
                return earlier.best().config.flat()
        elif name not in recipes():
            raise Refused(
                f"search.start_from: the winner of {name} may have been chosen on the subjects that this sweep holds "
                "out. Remove the setting, or name a recipe."
            )
    if name not in recipes():
        known = [*workspace.sweep_names(), *recipes()]
        raise Refused(f"search.start_from: {name} is neither a sweep here nor a recipe. {choices(name, known)}")
    point = Space(load(name).spec.sections(), default_depth).point(lambda knob: knob.options[0])
    return configure(point.sections, plan.data.model_copy(update={"clip_seconds": None})).flat()


@dataclass(frozen=True)
class _Run:
    workspace: Workspace
    store: Store
    ray: Session
    screener: Bundle | None
    start: Mapping[str, Any] | None
    deadline: float
    origin: RunSource
    on_progress: Callable[[Progress], object]
    on_searched: Callable[[Conclusion], object]

    def sweep(self, plan: Plan, configurations: Configurations) -> Results:
        ledger = Ledger.write(self.workspace.sweep(plan.spec.name), plan)
        record_origin(ledger, self.origin)
        with self.workspace.running(plan.spec.name):
            tracker = Tracker(ledger, self.store, live=True)
            try:
                conclusion = self._train_and_judge(ledger, configurations, tracker)
                tracker.conclude(conclusion)
            except KeyboardInterrupt:
                tracker.close(within_seconds=_CLOSING_SECONDS)
                raise
            except Exception:
                tracker.close()
                raise
            tracker.close()
        return conclusion.results.with_run_ids(ledger)

    def _train_and_judge(self, ledger: Ledger, configurations: Configurations, tracker: Tracker) -> Conclusion:
        progress = self._search(ledger, configurations, tracker)
        # The held-out subjects are not scored before all the trials have ended.
        finished = progress.trials_done == progress.trials
        if finished and ledger.plan.has_holdout:
            with announced("Scoring the winner on the held-out subjects"):
                self._open_holdout(ledger)
        if finished and ledger.plan.outer is None:
            finished = self._outer_sweeps(ledger, configurations)
        if ledger.plan.outer is None:
            with announced("Checking the data for batches and confounds"):
                check_data(ledger, self.workspace.cache)
        with announced("Estimating how the winner will do on new subjects"):
            conclusion = Conclusion.of(ledger, self.workspace)
            self.on_searched(conclusion)
        estimate = conclusion.results.estimate
        ledger.put_note("estimate", estimate and estimate.model_dump())
        progress.model_copy(update={"finished": finished}).save(ledger)
        return conclusion

    def _open_holdout(self, ledger: Ledger) -> None:
        """The use of the holdout is recorded first, so that it is counted even if the run is interrupted."""
        record_opening(ledger, self.workspace)
        members = Leaderboard(ledger).members()
        orders = FixedOrders(ledger, [WorkOrder(trial.key, trial.config, (Fit("holdout"),)) for trial in members])
        if orders.waiting:
            self.ray.run(orders, self.screener)

    def _outer_sweeps(self, ledger: Ledger, configurations: Configurations) -> bool:
        """Repeat the search for each fold of a nested validation. Returns whether there was time for all."""
        plan = ledger.plan
        for outer in range(plan.spec.validation.nested or 0):
            inner = plan.with_spec(name=outer_name(plan, outer)).changed(id=f"{plan.id}-{outer}", outer=outer)
            if len(self.sweep(inner, configurations).trials) < len(ledger.trials) and time.time() > self.deadline:
                return False
        return True

    def _search(self, ledger: Ledger, configurations: Configurations, tracker: Tracker) -> Progress:
        """Returns the progress made. The search ends early only if search.hours runs out."""
        board = Leaderboard(ledger)
        sampler, search = Sampler(board, configurations, self.start), ledger.plan.spec.search
        scheduler = Scheduler(
            ledger,
            sampler,
            tracker,
            repeatable=self.ray.embedded if search.repeatable is None else search.repeatable,
            one_machine=self.ray.embedded,
            deadline=self.deadline,
            on_progress=self.on_progress,
        )
        if scheduler.has_work:
            scheduler.report()
            self.ray.run(scheduler, self.screener)
            sampler.tell(math.inf)
            scheduler.report()
        if not board.ranked():
            causes = [trial.error for trial in ledger.trials.values() if trial.error]
            raise Failed(f"Every trial failed. The last cause: {causes[-1] if causes else 'none was started'}")
        progress = scheduler.progress()
        if progress.trials_done < progress.trials:
            if not scheduler.out_of_time:
                raise Failed("Ray stopped before the sweep was done. Run the same command again to resume.")
            log.warning(
                "search.hours: the limit of %g has been reached. Run the same command again to continue.", search.hours
            )
        return progress
