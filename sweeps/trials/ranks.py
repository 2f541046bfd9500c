"""Train one fit in several processes by DDP. The trial's worker is rank 0, and alone predicts and reports."""

import math
import socket
from collections.abc import Generator
from contextlib import closing

from pytorch_lightning import Callback
from torch.distributed import DistError

from infra.helpers import HelperDied, Helpers, own_address
from infra.resources import Request
from lightning_modules.checkpoints import SaveProgress
from lightning_modules.distributed import Rank, process_group
from lightning_modules.training import Fitted
from sweeps.ledger.fits import Fit
from sweeps.trials.context import Context
from sweeps.trials.failures import explain
from sweeps.trials.fold import FoldTraining, Host
from sweeps.trials.messages import Failure, Outcome, RankLost, WorkOrder
from sweeps.trials.watching import Stopped, Watcher

_LAST_ANSWER_SECONDS = 5.0


class RanksFailed(Exception):
    def __init__(self, outcome: Failure | RankLost) -> None:
        self.outcome = outcome


class Ranks:
    """The ranks after the first. They outlive an order, unless it goes wrong."""

    def __init__(self, context: Context, request: Request) -> None:
        self._request = request
        self._helpers = Helpers(Context(context.plans, context.workspace_cache, context.screener), request)
        self.hosts: list[Host] = []

    def begin_preparing(self, order: WorkOrder) -> None:
        self._helpers.start(_prepare_features, order, self._request)

    def finish_preparing(self) -> None:
        self.hosts = self._answers(None)

    def train(
        self, order: WorkOrder, training: FoldTraining, watcher: Watcher, device: str
    ) -> Generator[Outcome, None, Fitted]:
        host, interface = own_address()
        listener = socket.create_server((host, 0), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
        port = listener.getsockname()[1]
        rank = Rank(0, self._request.devices, host, port, interface, 60 * training.plan.spec.resources.hang_minutes)
        self._helpers.start(_train_as_rank, order, training.fit, self._request, rank)

        def train_as_first(callbacks: list[Callback]) -> Fitted:
            with process_group(rank, device, listener):
                return training.train(device, callbacks, order.checkpoints.get(training.fit), rank)

        try:
            with closing(watcher.run(train_as_first)) as news:
                for item in news:
                    yield item
                    self._answers(0)  # With NCCL a dead rank's peers would wait until their time limit.
            fitted = watcher.fitted()
        except (RanksFailed, Stopped):
            raise
        except Exception as error:
            if not _is_lost_contact(error):
                raise
            self._answers(_LAST_ANSWER_SECONDS)  # Another rank's own error is the better explanation.
            raise RanksFailed(RankLost(f"A process of {training.fit.name} stopped answering.")) from None
        self._answers(None)
        return fitted

    def dismiss(self) -> None:
        self._helpers.dismiss()

    def _answers(self, wait_seconds: float | None) -> list[Host]:
        try:
            answers = self._helpers.answers(wait_seconds)
        except HelperDied:
            raise RanksFailed(RankLost("One of the processes that share a fold died.")) from None
        for answer in answers:
            if isinstance(answer, Failure):
                raise RanksFailed(answer)
        if any(isinstance(answer, Exception) for answer in answers):
            raise RanksFailed(RankLost("The processes that share a fold lost touch."))
        return answers


def _prepare_features(context: Context, index: int, order: WorkOrder, request: Request) -> Host | Failure:
    try:
        device = context.take_resources(request)
        context.windows(order).store.keep_on(device, request.gpus)
    except Exception as error:
        return explain(error, features_ready=False)
    return Host.here()


def _train_as_rank(
    context: Context, index: int, order: WorkOrder, fit: Fit, request: Request, first: Rank
) -> Host | Failure | Exception:
    rank = Rank(index, first.count, first.host, first.port, own_address()[1], first.patience_seconds)
    # Every rank takes part in a checkpoint, but the first says when, and sends it.
    saver = SaveProgress(math.inf, deliver=lambda _: None, asked=lambda: False)
    try:
        device = context.take_resources(request)
        training = FoldTraining.prepare(context.plans[order.plan_name], context.windows(order), order.config, fit)
        with process_group(rank, device, None):
            training.train(device, [saver], order.checkpoints.get(fit), rank)
    except Exception as error:
        return ConnectionError(str(error)) if _is_lost_contact(error) else explain(error, features_ready=True)
    return Host.here()


def _is_lost_contact(error: Exception) -> bool:
    """Gloo raises plain RuntimeErrors, which name its source files."""
    return isinstance(error, DistError) or (isinstance(error, RuntimeError) and "gloo" in str(error).lower())
