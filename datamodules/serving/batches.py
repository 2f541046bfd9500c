"""Gather whole batches at once. A DataLoader would fetch and collate each window separately, at twice the cost."""

import math
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from datamodules.cohort.folds import Indices
from datamodules.preparation.windows import WindowStore

Batch = tuple[torch.Tensor, torch.Tensor]


class Consumer(NamedTuple):
    """The process that takes the batches. Under DDP each rank gets its share of every batch."""

    rank: int = 0
    ranks: int = 1
    on_gpu: bool = False


class Batches:
    """Pairs of features and class probabilities for some windows, in their order."""

    def __init__(
        self, store: WindowStore, windows: Indices, targets: NDArray[np.float32], batch_size: int, consumer: Consumer
    ) -> None:
        """`targets` has a row for each window of the store."""
        self._store, self._windows, self._consumer = store, windows, consumer
        self._targets = torch.from_numpy(targets)
        self._batch_size = batch_size

    def __len__(self) -> int:
        return len(self._cut(self._windows))

    def __iter__(self) -> Iterator[Batch]:
        return self._gathered(map(self._own_share, self._cut(self._windows)))

    def _cut(self, windows: Indices) -> list[Indices]:
        """Split into batches.

        A last batch with fewer windows than ranks joins the one before, so none is scored twice.
        """
        ranks = self._consumer.ranks
        size = max(self._batch_size, ranks)
        starts = range(size, len(windows) - ranks + 1, size)
        return np.split(windows, starts) if len(windows) else []

    def _own_share(self, batch: Indices) -> Indices:
        """Return this rank's share. Every rank must take part in a step, so an empty share becomes the first window."""
        share = batch[self._consumer.rank :: self._consumer.ranks]
        return share if len(share) else batch[:1]

    def _gather(self, windows: Indices) -> Batch:
        return self._store.gather(windows), self._targets[torch.from_numpy(windows)]

    def _gathered(self, batches: Iterable[Indices]) -> Iterator[Batch]:
        if self._consumer.on_gpu and not self._store.is_resident:
            return self._gathered_ahead(batches)
        return map(self._gather, batches)

    def _gathered_ahead(self, batches: Iterable[Indices]) -> Iterator[Batch]:
        """While the GPU works on one batch, gather the next into pinned memory on another thread."""

        def pinned(windows: Indices) -> Batch:
            x, targets = self._gather(windows)
            return (x.pin_memory(), targets.pin_memory()) if torch.cuda.is_available() else (x, targets)

        with ThreadPoolExecutor(1) as pool:
            ready: Future[Batch] | None = None
            for windows in batches:
                following = pool.submit(pinned, windows)
                if ready:
                    yield ready.result()
                ready = following
            if ready:
                yield ready.result()


class TrainingBatches(Batches):
    """Batches reshuffled each epoch.

    The order depends only on the seed and the epoch, so a checkpoint can resume it.
    """

    def __init__(
        self,
        store: WindowStore,
        windows: Indices,
        targets: NDArray[np.float32],
        batch_size: int,
        consumer: Consumer,
        *,
        seed: int,
        undersample_ratio: float | None = None,
        equal_groups: Sequence[Indices] = (),
    ) -> None:
        """Undersampling caps each class at a multiple of the rarest. `equal_groups` get equal shares of an epoch."""
        super().__init__(store, windows, targets, batch_size, consumer)
        self.class_counts: list[float] = targets[windows].sum(axis=0, dtype=np.float64).tolist()
        """How many windows of each class one epoch holds."""
        self._quotas: list[tuple[Indices, int]] = []
        if undersample_ratio:
            pools = [windows[targets[windows].argmax(axis=1) == index] for index in range(targets.shape[1])]
            cap = math.ceil(undersample_ratio * min(len(pool) for pool in pools if len(pool)))
            self._quotas = [(pool, min(len(pool), cap)) for pool in pools]
            self.class_counts = [float(quota) for _, quota in self._quotas]
        if equal_groups:
            quota = math.ceil(len(windows) / len(equal_groups))
            # A group with too few windows is repeated.
            self._quotas = [(np.tile(group, math.ceil(quota / len(group))), quota) for group in equal_groups]
            self.class_counts = (quota * targets[[group[0] for group in equal_groups]].sum(axis=0)).tolist()
        self._per_epoch = sum(quota for _, quota in self._quotas) if self._quotas else len(windows)
        self._seed = seed
        self._generator, self._shuffles = np.random.default_rng(seed), 0
        self._epoch, self._served = 0, 0

    def __len__(self) -> int:
        return math.ceil(self._per_epoch / self._batch_size)

    def __iter__(self) -> Iterator[Batch]:
        if self._served == len(self):  # `set_epoch` was not called, as in a user's own training loop.
            self.set_epoch(self._epoch + 1)
        remaining = self._cut(self._order(1 + self._epoch))[self._served :]
        for batch in self._gathered(map(self._own_share, remaining)):
            self._served += 1
            yield batch

    def preview(self, shuffle: bool = True) -> Iterator[Batch]:
        """Iterate once over whole batches. The result is the same on every rank, and training's order is unaffected."""
        windows = self._order(0)
        return map(self._gather, self._cut(windows if shuffle else np.sort(windows)))

    def share_of(self, batch_index: int) -> float:
        """Return the fraction of that batch that belongs to this rank."""
        size = min(self._batch_size, self._per_epoch - batch_index * self._batch_size)
        return len(range(self._consumer.rank, size, self._consumer.ranks)) / size

    @property
    def sampler(self) -> "TrainingBatches":
        """Lightning calls `set_epoch` on a loader's sampler, so this object acts as its own sampler."""
        return self

    def set_epoch(self, epoch: int) -> None:
        if epoch != self._epoch:
            self._epoch, self._served = epoch, 0

    def state_dict(self) -> dict[str, int]:
        return {"epoch": self._epoch, "served": self._served}

    def load_state_dict(self, state: dict[str, int]) -> None:
        self._epoch, self._served = state["epoch"], state["served"]

    def _cut(self, windows: Indices) -> list[Indices]:
        return np.split(windows, range(self._batch_size, len(windows), self._batch_size))

    def _order(self, number: int) -> Indices:
        """Return shuffle number `number`, counted from 0. One generator produces all the shuffles in sequence."""
        if number < self._shuffles:
            self._generator, self._shuffles = np.random.default_rng(self._seed), 0
        while True:
            order = self._windows
            if self._quotas:
                order = np.concatenate([self._generator.choice(pool, n, replace=False) for pool, n in self._quotas])
            order = self._generator.permutation(order)
            self._shuffles += 1
            if self._shuffles > number:
                return order
