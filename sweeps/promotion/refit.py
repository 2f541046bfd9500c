"""Train a sweep's winner on all of its subjects."""

import statistics

from datamodules.preparation.cache import content_digest
from eegsweep_settings import user_code, user_files
from infra.resources import Request, cluster_address, usable_cores
from infra.tracking import Store
from sweeps.analysis.probabilities import calibration_of
from sweeps.analysis.winner import Winner
from sweeps.errors import Failed, Refused
from sweeps.inference.bundle import Bundle, Description, Member
from sweeps.inference.pretrained import pretrained_on
from sweeps.inference.profile import usual_input
from sweeps.inference.screeners import screener_for
from sweeps.ledger.fits import Fit, FoldDone
from sweeps.ledger.ledger import Ledger, Trial
from sweeps.ledger.plan import Plan
from sweeps.promotion.verifying import verify
from sweeps.trials.messages import Failure, WorkOrder
from sweeps.trials.worker import Context, work

_REFIT = Fit("refit")
_ON_EVERYONE = "refit"


def refit(winner: Winner, store: Store, address: str | None) -> Bundle:
    ledger, plan, recordings = winner.ledger, winner.plan, winner.plan.cohort.recordings
    if gone := [m for m in recordings if not m.recording.path.exists() or content_digest(m.recording.path) != m.digest]:
        raise Refused(
            f"{gone[0].recording.path} is gone or has changed since the sweep ({len(gone)} such recordings). Restore "
            "the data; if it moved, run the sweep's command again with --data."
        )
    screener = screener_for(plan, store)
    orders = [_order(ledger, trial) for trial in winner.members]
    threshold, on_everyone = _threshold(ledger, winner.best), _without_fitted_threshold(plan)
    if cluster_address(address) or plan.spec.resources.request().devices > 1:
        done = _through_ray(ledger, on_everyone, orders, store, screener, address)
    else:
        done = _here(on_everyone, orders, store, screener)
    members = tuple(
        Member(pipeline=plan.pipeline(one.config), model=one.config.model, train=one.config.train) for one in orders
    )
    # The files that `train` names are left out, because only training needs them.
    files = user_files.entries(plan.code, [[member.model, member.pipeline.model_dump()] for member in members])
    earlier = [digest for member in members for digest in pretrained_on(member.train, plan.code)]
    description = Description(
        task=plan.cohort.task,
        classes=plan.cohort.classes,
        in_time=plan.answers_by_window,
        vote=plan.spec.decision.vote,
        threshold=threshold,
        calibration=calibration_of(winner),
        **plan.task.readout(winner.units(unit=plan.answered_unit), plan.person),
        members=members,
        code=user_files.code_only(plan.code) | files,
        **usual_input(plan.cohort),
        trained_on=tuple(sorted({checked.digest for checked in recordings}.union(earlier))),
    )
    bundle = Bundle(description, tuple(done[order.key].weights or b"" for order in orders), screener)
    verify(bundle, [probe for order in orders if (probe := done[order.key].probe)])
    return bundle


def _threshold(ledger: Ledger, trial: Trial) -> float | None:
    """The threshold is set on out-of-fold predictions, so that no subject has to be held out of the refit."""
    if ledger.plan.task.fits_threshold:
        return ledger.plan.threshold(trial.config, ledger.predictions(trial.key))
    given = ledger.plan.spec.decision.threshold
    assert given != "auto"
    return given


def _without_fitted_threshold(plan: Plan) -> Plan:
    """A refit has no test subjects, so any fixed threshold keeps the worker from fitting a threshold."""
    if not plan.task.fits_threshold:
        return plan
    return plan.with_spec(decision=plan.spec.decision.model_copy(update={"threshold": 0.5}))


def _order(ledger: Ledger, trial: Trial) -> WorkOrder:
    """Early stopping, ours or the user's, needs held-out subjects. The refit uses the folds' median best epoch."""
    train = {name: value for name, value in trial.config.train.items() if name != "validation_curves"}
    best_epochs = [ledger.info(trial.key, Fit(fold)).best_epoch for fold in ledger.folds(trial.key)]
    epochs = max(1, round(statistics.median(best_epochs)))
    may_stop_itself = train.get("callbacks") or user_code.is_reference(trial.config.model["kind"])
    if train["patience"] or (may_stop_itself and not train["steps"] and epochs < train["epochs"]):
        train |= {"patience": None, "steps": None, "epochs": epochs}
    return WorkOrder(trial.key, trial.config.model_copy(update={"train": train}), (_REFIT,), _ON_EVERYONE)


def _here(plan: Plan, orders: list[WorkOrder], store: Store, screener: Bundle | None) -> dict[str, FoldDone]:
    context, done = Context({_ON_EVERYONE: plan}, store.workspace.cache, screener), {}
    cores = usable_cores()
    for order in orders:
        for outcome in work(context, order, Request(min(cores, 8), min(1.0, plan.spec.resources.gpus * 1000))):
            if isinstance(outcome, Failure):
                raise Failed(f"The refit failed: {outcome.cause}")
            if isinstance(outcome, FoldDone):
                done[order.key] = outcome
    return done


def _through_ray(
    ledger: Ledger, plan: Plan, orders: list[WorkOrder], store: Store, screener: Bundle | None, address: str | None
) -> dict[str, FoldDone]:
    from sweeps.search.dispatch import FixedOrders
    from sweeps.search.session import session

    done: dict[str, FoldDone] = {}
    for order in orders:
        ledger.path(order.key, _REFIT).unlink(missing_ok=True)  # The ledger keeps no weights, so this is never resumed.
    with session(store.workspace, ledger.plan, address) as ray:
        source = FixedOrders(ledger, orders, lambda order, fold: done.update({order.key: fold}))
        ray.run(source, screener, {_ON_EVERYONE: plan})
    return done
