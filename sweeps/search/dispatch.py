"""Send the missing fits to workers, record their results, and retry a fit whose worker died."""

import logging
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from infra.orders import RankLost
from infra.tuning import Lost
from sweeps.errors import Failed
from sweeps.ledger.checkpoints import latest_checkpoint, put_checkpoint, remove_checkpoints
from sweeps.ledger.fits import Fit, FoldDone
from sweeps.ledger.ledger import Ledger
from sweeps.ledger.reuse import EarlierFolds
from sweeps.trials.messages import Failure, FitCheckpoint, FitProgress, Outcome, WorkOrder

log = logging.getLogger("eegsweep")


class Dispatcher:
    """A source of orders for Ray Tune. A subclass says what a finished fit or a failure leads to."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.resources = ledger, ledger.plan.spec.resources
        self._queue: deque[WorkOrder] = deque()
        self._wanted: dict[str, set[Fit]] = {}
        self._deaths: Counter[tuple[str, Fit]] = Counter()
        self._earlier = EarlierFolds(ledger.plan, ledger.folder)
        self._warned = False
        self._reused_from: set[str | None] = set()

    def fit_done(self, order: WorkOrder, fold: FoldDone) -> None:
        raise NotImplementedError

    def order_failed(self, order: WorkOrder, failure: Failure) -> None:
        raise NotImplementedError

    def fit_progressed(self, order: WorkOrder, progress: FitProgress) -> None:
        """A running fit reported its progress. No result depends on that, so a subclass may ignore it."""

    def missing(self, key: str, fits: Iterable[Fit]) -> tuple[Fit, ...]:
        return tuple(fit for fit in fits if not self.ledger.path(key, fit).exists())

    def want(self, order: WorkOrder, ways: int = 1) -> None:
        """Queue what the ledger lacks of an order, spread over at most `ways` workers."""
        fits = self.missing(order.key, order.fits)
        self._wanted.setdefault(order.key, set()).update(fits)
        self._queue += [
            WorkOrder(order.key, order.config, fits[at::ways], order.plan_name) for at in range(min(ways, len(fits)))
        ]

    def drop(self, key: str) -> None:
        for fit in self._wanted.pop(key, ()):
            remove_checkpoints(self._checkpoint_place(key, fit))
        self._queue = deque(order for order in self._queue if order.key != key)

    def next_order(self, slots: int) -> WorkOrder | None:
        while self._queue:
            if order := self._without_reusable_fits(self._queue.popleft()):
                saved = {fit: latest_checkpoint(self._checkpoint_place(order.key, fit)) for fit in order.fits}
                return replace(order, checkpoints={fit: content for fit, content in saved.items() if content})
        return None

    def orders_left(self) -> int:
        return len(self._queue)

    def on_result(self, order: WorkOrder, result: Outcome) -> bool:
        if isinstance(result, Failure) and result.fatal:
            raise Failed(result.cause)
        if order.key not in self._wanted:
            return False
        if isinstance(result, Failure):
            self.drop(order.key)
            self.order_failed(order, result)
        elif isinstance(result, FitProgress):
            self.fit_progressed(order, result)
        elif isinstance(result, FitCheckpoint):
            put_checkpoint(self._checkpoint_place(order.key, result.fit), result.content)
            self._deaths.pop((order.key, result.fit), None)  # Retries are counted from the last checkpoint.
        elif isinstance(result, RankLost):
            log.warning("%s", result.cause)
        elif isinstance(result, FoldDone):
            was_given_gpu = self.resources.gpus and result.info.cuda_visible_devices and not result.info.reused_from
            if was_given_gpu and result.info.device == "cpu" and not self._warned:
                self._warned = True
                log.warning(
                    "Node %s declares a GPU, but PyTorch finds none there: it trains on its CPU.", result.info.node
                )
            self.ledger.put(order.key, result)
            if not result.fit.rung:
                remove_checkpoints(self._checkpoint_place(order.key, result.fit))
            self.fit_done(order, result)
        return order.key in self._wanted and not (isinstance(result, FoldDone) and result.fit == order.fits[-1])

    def on_end(self, order: WorkOrder, lost: Lost | None) -> None:
        fits = self.missing(order.key, order.fits)
        if not lost or not fits or order.key not in self._wanted:
            return
        self._deaths[order.key, fits[0]] += 1
        deaths = self._deaths[order.key, fits[0]]
        if lost.timed_out:
            cause = f"{fits[0].name} passed its time limit, resources.fold_minutes: {self.resources.fold_minutes:g}."
        elif deaths > self.resources.retries:
            cause = f"Its worker died {deaths} times in {fits[0].name}. It may have run out of memory."
        else:
            log.warning("A worker or its node died. Its fold is tried again.")
            self._queue.appendleft(WorkOrder(order.key, order.config, fits, order.plan_name))
            return
        self.on_result(order, Failure(cause))

    def _checkpoint_place(self, key: str, fit: Fit) -> Path:
        """A fold shares its checkpoints with its rungs, so each of them continues where the one before it paused."""
        return self.ledger.path(key, Fit(fit.fold))

    def _without_reusable_fits(self, order: WorkOrder) -> WorkOrder | None:
        """The rest of an order, after copying the fits that an earlier sweep has already trained.

        The copies are recorded one by one, as if a worker had sent them, so that pruning decides as it would have.
        """
        if order.plan_name or order.fits[0].fold == "refit":  # It follows another plan, or must return its weights.
            return order
        while fold := self._earlier.find(order.config, order.fits[0]):
            if fold.info.reused_from not in self._reused_from:
                self._reused_from.add(fold.info.reused_from)
                log.warning(
                    "Reusing finished folds from the sweep %s, which had the same data, settings and code. "
                    "resources.reuse_folds: false trains them again.",
                    fold.info.reused_from,
                )
            if not self.on_result(order, fold):
                return None
            order = replace(order, fits=order.fits[1:])
        return replace(order, fingerprint=self._earlier.fingerprint(order.config))


class FixedOrders(Dispatcher):
    """Orders that must all succeed: a holdout, an audit's controls, a refit."""

    def __init__(
        self, ledger: Ledger, orders: Sequence[WorkOrder], on_fit: Callable[[WorkOrder, FoldDone], object] | None = None
    ) -> None:
        super().__init__(ledger)
        self._on_fit = on_fit
        for order in orders:
            self.want(order, self.resources.parallel_folds)

    @property
    def waiting(self) -> int:
        return sum(len(order.fits) for order in self._queue)

    def fit_done(self, order: WorkOrder, fold: FoldDone) -> None:
        if self._on_fit:
            self._on_fit(order, fold)

    def order_failed(self, order: WorkOrder, failure: Failure) -> None:
        raise Failed(f"Training for {order.plan_name or order.fits[0].name} failed: {failure.cause}")
