"""What a module expects of its batches, and how it looks over its training windows before the first step."""

from collections.abc import Iterable, Iterator
from typing import Any, Protocol, runtime_checkable

import torch
import torch.nn.functional as F
from torch import Tensor
from torch.utils.data import DataLoader, IterableDataset

from lightning_modules.errors import ModelError

Batch = tuple[Tensor, Tensor]
"""Windows (batch, *dims), with their class indices (batch,) or class probabilities (batch, n_outputs)."""
_PREVIEW_WINDOWS = 64


@runtime_checkable
class CountedLoader(Protocol):
    """The training loader of an eegsweep DataModule. It spares a module a pass over the data to count the classes."""

    class_counts: list[float]

    def preview(self) -> Iterator[Batch]:
        """One shuffled pass of whole batches, which is the same on every rank and disturbs no epoch."""


def as_probabilities(targets: Tensor, n_outputs: int) -> Tensor:
    if targets.ndim == 1 and not targets.is_floating_point():
        return F.one_hot(targets.long(), n_outputs).float()
    if targets.shape[1:] != (n_outputs,):
        raise ModelError(
            f"A batch's labels are {targets.dtype} of shape {tuple(targets.shape)}. Give integer class indices of "
            f"(batch,), or class probabilities of (batch, {n_outputs})."
        )
    return targets.float()


def preview(loader: Any, n_outputs: int) -> Iterator[Batch]:
    """One pass over any training loader, with class probabilities as its targets."""
    batches: Iterable[Batch] = loader
    if isinstance(loader, CountedLoader):
        batches = loader.preview()
    elif isinstance(loader, DataLoader):
        # A loader of its own: the Trainer has begun a pass, and persistent workers serve only one at a time.
        batches = DataLoader(
            loader.dataset,
            batch_size=None if loader.batch_sampler is None else _PREVIEW_WINDOWS,
            shuffle=not isinstance(loader.dataset, IterableDataset),
            collate_fn=loader.collate_fn,
            generator=torch.Generator().manual_seed(0),
        )
    for x, targets in batches:
        yield x.float(), as_probabilities(targets, n_outputs)


def count_classes(loader: Any, n_outputs: int) -> list[float]:
    if isinstance(loader, CountedLoader):
        return loader.class_counts
    counts = torch.zeros(n_outputs)
    for _, targets in preview(loader, n_outputs):
        counts += targets.sum(0).cpu()
    return counts.tolist()
