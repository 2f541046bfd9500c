"""Train a sweep's winner on all of its subjects."""

import os
import statistics

from datamodules.preparation.cache import content_digest
from datamodules.records import ReadHints
from infra.resources import Request, cluster_address
from infra.tracking import Store
from sweeps.errors import Failed, Refused
from sweeps.inference.bundle import Bundle, Description, Member
from sweeps.inference.screeners import screener_for
from sweeps.ledger.fits import Fit, FoldDone
from sweeps.ledger.ledger import Ledger, Trial
from sweeps.trials.messages import Failure, WorkOrder
from sweeps.trials.worker import Context, work

_REFIT = Fit("refit")


def refit(ledger: Ledger, trials: list[Trial], store: Store, address: str | None) -> Bundle:
    plan, recordings = ledger.plan, ledger.plan.cohort.recordings
    if gone := [m for m in recordings if not m.recording.path.exists() or content_digest(m.recording.path) != m.digest]:
        raise Refused(
            f"{gone[0].recording.path} is gone or has changed since the sweep ({len(gone)} such recordings). Restore "
            "the data; if it moved, run the sweep's command again with --data."
        )
    screener = screener_for(plan, store)
    orders = [_order(ledger, trial) for trial in trials]
    done = (
        _on_cluster(ledger, orders, store, screener, address)
        if cluster_address(address)
        else _here(ledger, orders, store, screener)
    )
    hints = [checked.recording.hints.model_dump() for checked in recordings]
    amplitudes = [checked.amplitude_uv for checked in recordings]
    description = Description(
        task=plan.cohort.task,
        classes=plan.cohort.classes,
        in_time=plan.unit == "window" and any(checked.recording.events for checked in recordings),
        vote=plan.spec.decision.vote,
        threshold=done[orders[0].key].info.threshold,
        members=tuple(
            Member(pipeline=plan.pipeline(j.config), model=j.config.model, train=j.config.train) for j in orders
        ),
        code=plan.code,
        hints=ReadHints(**{key: value for key, value in hints[0].items() if all(one[key] == value for one in hints)}),
        amplitude_uv=(min(amplitudes), max(amplitudes)),
        trained_on=tuple(sorted({checked.digest for checked in recordings})),
    )
    return Bundle(description, tuple(done[order.key].weights or b"" for order in orders), screener)


def _order(ledger: Ledger, trial: Trial) -> WorkOrder:
    """Early stopping would cost subjects, so its usual epoch is taken from the folds. A threshold does need some."""
    config, folds = trial.config, ledger.folds(trial.key)
    if config.train["patience"] and folds and not ledger.plan.fits_threshold:
        epochs = round(statistics.median(ledger.info(trial.key, Fit(fold)).best_epoch for fold in folds))
        stopped = {"patience": None, "steps": None, "epochs": max(1, epochs)}
        config = config.model_copy(update={"train": config.train | stopped})
    return WorkOrder(trial.key, config, (_REFIT,))


def _here(ledger: Ledger, orders: list[WorkOrder], store: Store, screener: Bundle | None) -> dict[str, FoldDone]:
    context, done = Context({"": ledger.plan}, store.workspace.cache, screener), {}
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for order in orders:
        for outcome in work(context, order, Request(min(cores, 8), min(1.0, ledger.plan.spec.resources.gpus * 1000))):
            if isinstance(outcome, Failure):
                raise Failed(f"The refit failed: {outcome.cause}")
            if isinstance(outcome, FoldDone):
                done[order.key] = outcome
    return done


def _on_cluster(
    ledger: Ledger, orders: list[WorkOrder], store: Store, screener: Bundle | None, address: str | None
) -> dict[str, FoldDone]:
    from sweeps.search.dispatch import FixedOrders
    from sweeps.search.session import session

    done: dict[str, FoldDone] = {}
    for order in orders:
        ledger.path(order.key, _REFIT).unlink(missing_ok=True)  # The ledger keeps no weights, so this is never resumed.
    with session(store.workspace, ledger.plan, address) as ray:
        ray.run(FixedOrders(ledger, orders, lambda order, fold: done.update({order.key: fold})), screener)
    return done
