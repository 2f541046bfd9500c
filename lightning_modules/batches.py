"""The batch format that a module expects, and a pass over its training windows before the first step."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol, runtime_checkable

import torch
from torch import Tensor
from torch.utils.data import DataLoader, IterableDataset

Batch = tuple[Tensor, Tensor]
"""Windows (batch, *dims), and their class indices (batch,), class probabilities (batch, n_outputs) or values."""
_PREVIEW_WINDOWS = 64


@runtime_checkable
class CountedLoader(Protocol):
    """The training loader of an eegsweep DataModule. It knows its class counts, which saves a pass over the data."""

    class_counts: list[float]

    def preview(self, shuffle: bool = True) -> Iterator[Batch]:
        """Iterate once over whole batches. The result is the same on every rank, and training is unaffected."""


def preview(loader: Any, as_targets: Callable[[Tensor], Tensor], *, shuffle: bool = True) -> Iterator[Batch]:
    """One pass over any training loader, with its labels converted by `as_targets`."""
    batches: Iterable[Batch] = loader
    if isinstance(loader, CountedLoader):
        batches = loader.preview() if shuffle else loader.preview(shuffle=False)
    elif isinstance(loader, DataLoader):
        # Use a new loader: the Trainer has started a pass, and persistent workers serve only one pass at a time.
        batches = DataLoader(
            loader.dataset,
            batch_size=None if loader.batch_sampler is None else _PREVIEW_WINDOWS,
            shuffle=shuffle and not isinstance(loader.dataset, IterableDataset),
            collate_fn=loader.collate_fn,
            generator=torch.Generator().manual_seed(0),
        )
    for x, targets in batches:
        yield x.float(), as_targets(targets)
