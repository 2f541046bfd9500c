"""Run an order on a worker: prepare the features, then train one fold after another. The driver records the results."""

from collections.abc import Iterator
from functools import partial

from infra.orders import ASKED_TO_STOP, RankLost
from infra.resources import Request
from sweeps.ledger.fits import Fit
from sweeps.trials.context import Context as Context
from sweeps.trials.failures import explain
from sweeps.trials.fold import FoldTraining, Host
from sweeps.trials.messages import Failure, Outcome, Ready, WorkOrder
from sweeps.trials.ranks import Group, is_lost_connection
from sweeps.trials.watching import Stopped, Watcher


def work(context: Context, order: WorkOrder, request: Request) -> Iterator[Outcome]:
    """If the request has several devices, each of the ranks runs this."""
    features_ready = False
    failure: Failure | RankLost | None = None
    try:
        request = context.request_for(order, request)
        device = context.take_resources(request)
        context.windows(order).store.keep_on(device, request.gpus)
        features_ready = True
        yield Ready()
        if request.devices > 1 and context.group is None:
            context.group = Group.join(request, device, 60 * context.plans[order.plan_name].spec.resources.hang_minutes)
        for fit in order.fits:
            if not ASKED_TO_STOP.is_set():
                yield from _train(context, order, fit, device)
        return
    except Stopped:
        pass
    except (Exception, SystemExit) as error:
        if request.devices > 1 and is_lost_connection(error):
            failure = RankLost("One of the processes that share a fold stopped answering.")
        else:
            failure = explain(error, features_ready=features_ready)
    # A rank is about to be ended. Until then, any call to CUDA could wait for a collective that never completes.
    if request.devices == 1:
        context.release()
    if failure:
        yield failure


def _train(context: Context, order: WorkOrder, fit: Fit, device: str) -> Iterator[Outcome]:
    plan, group = context.plans[order.plan_name], context.group
    rank, hosts = (group.rank, group.hosts) if group else (None, [Host.here()])
    training = FoldTraining.prepare(plan, context.windows(order), order.config, fit)
    watcher = Watcher(fit, device, 60 * plan.spec.resources.checkpoint_minutes)
    yield from watcher.run(partial(training.train, device, checkpoint=order.checkpoints.get(fit), rank=rank))
    fitted = watcher.fitted()
    yield Ready() if rank and rank.index else training.conclude(fitted, device, hosts, order.fingerprint)
