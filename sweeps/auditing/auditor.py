"""Run the controls for a sweep's winner as Ray work, and log what they show."""

import logging

from datamodules.cohort.folds import TEST
from infra.tracking import Store
from infra.workspace import Workspace
from sweeps.auditing.check import Audit, Outcome
from sweeps.auditing.confounds import confounds, duplicates
from sweeps.auditing.leakage import leakage
from sweeps.auditing.mains import mains
from sweeps.auditing.permutation import permutation
from sweeps.registry.screeners import screener_for
from sweeps.scoring.units import pool
from sweeps.search.dispatch import FixedJobs
from sweeps.search.ledger import Ledger
from sweeps.search.plan import Plan
from sweeps.search.session import session
from sweeps.search.tracking import Tracker
from sweeps.trials.records import Job, Step

log = logging.getLogger("eegsweep")
_MOST_FOLDS = 5


def audit_sweep(workspace: Workspace, sweep: str, address: str | None = None, permutations: int = 3) -> Audit:
    """Its folds are kept in the ledger, so an interrupted audit resumes."""
    store = Store.of(workspace)
    with Ledger.held(workspace, sweep) as ledger:
        winner, own = ledger.winners()[0], _without_holdout(ledger.plan)
        honest = _by_subject(own) if own.leaks else own
        controls = [
            permutation(own, winner.config, permutations),
            leakage(honest, winner.config),
            mains(honest, winner.config),
        ]
        trainings = {name: training for control in controls for name, training in control.trainings.items()}
        jobs = {
            name: Job(
                winner.key if plan is own and config is winner.config else f"audit-{name}-{winner.key}",
                config,
                tuple(map(Step, range(plan.splitter.count()))),
                name,
            )
            for name, (plan, config) in trainings.items()
        }
        source = FixedJobs(
            ledger, list(jobs.values()), lambda job, fold: log.info("%s: %s", job.variant, fold.step.name)
        )
        if source.waiting:
            log.info("Auditing trial %d takes %d more folds.", winner.number, source.waiting)
            with session(workspace, ledger.plan, address) as ray:
                ray.run(source, screener_for(ledger.plan, store), {name: plan for name, (plan, _) in trainings.items()})

        def outcome(name: str) -> Outcome:
            plan, predictions = trainings[name][0], ledger.predictions(jobs[name].key, jobs[name].steps)
            return Outcome(
                *(pool(predictions, plan.cohort, unit, plan.spec.decision.vote) for unit in (plan.unit, "window"))
            )

        checks = [control.judge({name: outcome(name) for name in control.trainings}) for control in controls]
        audit = Audit(
            sweep=sweep, trial=winner.number, checks=[*checks, duplicates(own.cohort), *confounds(own.cohort)]
        )
        ledger.put_note("audit", audit.model_dump())
        Tracker(ledger, store, live=False).close()
    return audit


def _without_holdout(plan: Plan) -> Plan:
    """The same folds, once over, with the locked subjects gone: no control may open them."""
    if plan.locks_away and not plan.leaks:
        locked = set(plan.splitter.subjects("holdout", TEST))
        cohort = plan.cohort.with_members([m for m in plan.cohort.members if m.recording.subject not in locked])
        plan = plan.changed(cohort=cohort, outer=None)
        plan = plan.with_spec(validation=plan.spec.validation.model_copy(update={"holdout": None}))
    return plan.with_spec(validation=plan.spec.validation.model_copy(update={"repeats": 1, "nested": None}))


def _by_subject(plan: Plan) -> Plan:
    folds = min(_MOST_FOLDS, len(set(plan.person)))
    settings = plan.spec.validation.model_copy(update={"split": "subject", "folds": folds, "holdout": None})
    return plan.with_spec(validation=settings)
