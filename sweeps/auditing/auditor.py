"""Train the audit's control experiments on Ray, and record their results."""

import logging
from itertools import chain

from infra.tracking import Store
from infra.waiting import counting
from infra.workspace import Workspace
from sweeps.analysis.winner import Winner
from sweeps.auditing.batches import ordered_halves
from sweeps.auditing.control import Audited, Outcome
from sweeps.auditing.covariates import beyond_covariates
from sweeps.auditing.leakage import leakage
from sweeps.auditing.mains import mains
from sweeps.auditing.permutation import permutation
from sweeps.checks.check import Audit
from sweeps.checks.data import check_data, without_holdout
from sweeps.inference.screeners import screener_for
from sweeps.ledger.fits import Fit
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.ledger.ledger import Ledger
from sweeps.ledger.plan import Plan
from sweeps.scoring.units import average
from sweeps.search.dispatch import FixedOrders
from sweeps.search.session import session
from sweeps.tracking.tracker import Tracker
from sweeps.trials.messages import WorkOrder
from sweeps.words import count

log = logging.getLogger("eegsweep")
_MOST_FOLDS = 5
_CONTROLS = (permutation, leakage, mains, beyond_covariates, ordered_halves)


def audit_sweep(workspace: Workspace, sweep: str, address: str | None = None, permutations: int = 3) -> Audit:
    """Audit a sweep's winner. Finished folds are kept in the ledger, so an interrupted audit resumes."""
    store = Store.of(workspace)
    with Ledger.held(workspace, sweep) as ledger:
        winner, own = Winner(Leaderboard(ledger)), without_holdout(ledger.plan)
        winners = winner.members
        of_data = {check.name: check for check in check_data(ledger, workspace.cache)}
        configs = [one.config for one in winners]
        audited = Audited(configs, own, _by_subject(own) if own.leaks else own, permutations, of_data)
        controls = [control for make in _CONTROLS if (control := make(audited))]
        trainings = {name: training for control in controls for name, training in control.trainings.items()}
        orders = {
            name: [
                WorkOrder(
                    trial.key if plan is own and config is trial.config else f"audit-{name}-{trial.key}",
                    config,
                    tuple(map(Fit, range(plan.splitter.count()))),
                    name,
                )
                for trial, config in zip(winners, configs, strict=False)
            ]
            for name, (plan, configs) in trainings.items()
        }
        source = FixedOrders(ledger, [*chain(*orders.values())], lambda order, fold: advance())
        if source.waiting:
            log.info("The audit must train %s for %s.", count(source.waiting, "more fold"), winner)
            with (
                counting("Training the audit's folds", source.waiting) as advance,
                session(workspace, ledger.plan, address) as ray,
            ):
                ray.run(source, screener_for(ledger.plan, store), {name: plan for name, (plan, _) in trainings.items()})

        def outcome(name: str) -> Outcome:
            plan, tables = trainings[name][0], [ledger.predictions(order.key, order.fits) for order in orders[name]]
            units = [plan.task.pooled(table, plan.unit) for table in tables]
            return Outcome(average(units), plan.task.pooled(tables[0], "window"))

        checks = [control.judge({name: outcome(name) for name in control.trainings}) for control in controls]
        checks += [check for check in of_data.values() if check.name not in {one.name for one in checks}]
        audit = Audit(sweep=sweep, trial=winner.best.number, members=winner.numbers, checks=checks)
        audit.store(ledger)
        Tracker(ledger, store, live=False).close()
    return audit


def _by_subject(plan: Plan) -> Plan:
    """Return the plan with a split by subject and no holdout, in place of a leaking split."""
    folds = min(_MOST_FOLDS, len(set(plan.person)))
    settings = plan.spec.validation.model_copy(update={"split": "subject", "folds": folds, "holdout": None})
    return plan.with_spec(validation=settings)
