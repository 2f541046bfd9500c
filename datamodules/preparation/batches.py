"""Batches gathered whole. A DataLoader would fetch and collate each window apart, at twice the cost."""

import math
from collections.abc import Iterator

import numpy as np
import torch
from numpy.typing import NDArray

from datamodules.preparation.windows import WindowStore


class Batches:
    """Pairs of features and targets for some windows. With a `seed`, each pass is shuffled afresh."""

    def __init__(
        self,
        store: WindowStore,
        windows: NDArray[np.int64],
        targets: NDArray[np.float32],
        batch_size: int,
        *,
        seed: int | None = None,
        undersample_ratio: float | None = None,
    ) -> None:
        """`targets` has a row for each window of the store. Undersampling caps a class at a multiple of the rarest."""
        self._store, self._windows, self._batch_size = store, windows, batch_size
        self._targets = torch.from_numpy(targets)
        self._generator = None if seed is None else np.random.default_rng(seed)
        self._quotas: list[tuple[NDArray[np.int64], int]] = []
        self.class_counts: list[float] = targets[windows].sum(axis=0, dtype=np.float64).tolist()
        """How many windows of each class one pass holds."""
        if undersample_ratio:
            pools = [windows[targets[windows].argmax(axis=1) == index] for index in range(targets.shape[1])]
            cap = math.ceil(undersample_ratio * min(len(pool) for pool in pools if len(pool)))
            self._quotas = [(pool, min(len(pool), cap)) for pool in pools]
            self.class_counts = [float(quota) for _, quota in self._quotas]

    def __len__(self) -> int:
        return math.ceil(round(sum(self.class_counts)) / self._batch_size)

    def __iter__(self) -> Iterator[tuple[torch.Tensor, torch.Tensor]]:
        order = self._windows
        if self._generator is not None:
            if self._quotas:
                order = np.concatenate([self._generator.choice(pool, n, replace=False) for pool, n in self._quotas])
            order = self._generator.permutation(order)
        for at in range(0, len(order), self._batch_size):
            windows = order[at : at + self._batch_size]
            yield self._store.gather(windows), self._targets[torch.from_numpy(windows)]
