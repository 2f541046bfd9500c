"""An order on a worker: prepare the features, then train fold after fold. Workers compute; the driver records."""

from collections.abc import Iterator
from functools import partial

from infra.orders import ASKED_TO_STOP
from infra.resources import Request
from sweeps.ledger.fits import Fit
from sweeps.spec.building import fits_in_one_pass
from sweeps.trials.context import Context as Context
from sweeps.trials.failures import explain
from sweeps.trials.fold import FoldTraining, Host
from sweeps.trials.messages import Failure, Outcome, RankLost, Ready, WorkOrder
from sweeps.trials.ranks import Ranks, RanksFailed
from sweeps.trials.watching import Stopped, Watcher


def work(context: Context, order: WorkOrder, request: Request) -> Iterator[Outcome]:
    features_ready = False
    failure: Failure | RankLost | None = None
    try:
        device = context.take_resources(request)
        ranks = _other_ranks(context, order, request)
        if ranks:
            ranks.begin_preparing(order)
        context.windows(order).store.keep_on(device, request.gpus)
        if ranks:
            ranks.finish_preparing()
        features_ready = True
        yield Ready()
        for fit in order.fits:
            if not ASKED_TO_STOP.is_set():
                yield from _train(context, order, fit, device, ranks)
        return
    except Stopped:
        pass
    except RanksFailed as error:
        failure = error.outcome
    except (Exception, SystemExit) as error:
        failure = explain(error, features_ready=features_ready)
    if context.ranks:
        context.ranks.dismiss()
    context.release()
    if failure:
        yield failure


def _other_ranks(context: Context, order: WorkOrder, request: Request) -> Ranks | None:
    """None where one process trains alone. scikit-learn's models always do."""
    plan, config = context.plans[order.plan_name], order.config
    if request.devices == 1 or fits_in_one_pass(config.model, plan.pipeline(config), plan.cohort.outputs, plan.code):
        return None
    ranks: Ranks = context.ranks or Ranks(context, request)
    context.ranks = ranks
    return ranks


def _train(context: Context, order: WorkOrder, fit: Fit, device: str, ranks: Ranks | None) -> Iterator[Outcome]:
    plan = context.plans[order.plan_name]
    training = FoldTraining.prepare(plan, context.windows(order), order.config, fit)
    watcher = Watcher(fit, device, 60 * plan.spec.resources.checkpoint_minutes)
    if ranks:
        fitted = yield from ranks.train(order, training, watcher, device)
        yield training.conclude(fitted, device, [Host.here(), *ranks.hosts], order.fingerprint)
    else:
        yield from watcher.run(partial(training.train, device, checkpoint=order.checkpoints.get(fit)))
        yield training.conclude(watcher.fitted(), device, [Host.here()], order.fingerprint)
