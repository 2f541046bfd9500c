"""A cohort's windows: indices into cached features, gathered a batch at a time."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from datamodules.preparation.arrays import MappedFiles
from datamodules.preparation.cache import Entry
from datamodules.preparation.montages import Sharing
from datamodules.preparation.pipeline import KEPT, Pipeline
from datamodules.preparation.pooling import Arrays, served
from datamodules.readers.signal import Samples

_RESIDENT_BYTES = 256 << 20


def _room_on(device: str, share: float) -> float:
    """The bytes that features may take. On a GPU that is a third of what this trial can really get."""
    if device == "cpu":
        return _RESIDENT_BYTES
    free, total = torch.cuda.mem_get_info()
    reusable = torch.cuda.memory_reserved() - torch.cuda.memory_allocated()  # PyTorch's cache does not count as free.
    return min(free + reusable, total * min(share, 1.0)) / 3


class WindowStore:
    """The kept windows of some recordings. `arrays(recording)` gives that recording's parts."""

    def __init__(
        self, pipeline: Pipeline, tables: Sequence[NDArray[Any]], arrays: Arrays, sharing: Sharing | None = None
    ) -> None:
        """With `sharing`, the arrays are those of the cache, which may hold more channels than the pipeline's."""
        self.dims = pipeline.dims()
        self.tables = tables
        self._is_signal = pipeline.feature.layout == "signal"
        self._dtype, self._sharing = pipeline.feature.dtype, sharing if self._is_signal else None
        self._cached_dims = self.dims
        if self._sharing:
            self._cached_dims = (self.dims[0], len(self._sharing.conditioning.channels), self.dims[2])
        arrays = sharing.own_arrays(arrays) if sharing else arrays
        self._resident: tuple[torch.Tensor, torch.Tensor] | None = None
        rows = [np.flatnonzero(table["dropped"] == KEPT) for table in tables]
        self._arrays = served(arrays, rows, pipeline.feature, pipeline.conditioning.sfreq)
        self.recording = np.repeat(np.arange(len(tables)), [len(kept) for kept in rows])
        kept = np.concatenate([table[kept] for table, kept in zip(tables, rows, strict=True)])
        self.start_seconds: NDArray[np.float64] = kept["start_seconds"]
        self.clip: NDArray[np.int32] = kept["clip"]
        self._at = kept["index"] if self._is_signal else np.concatenate(rows)

    @classmethod
    def from_cache(cls, pipeline: Pipeline, entries: Sequence[Entry]) -> "WindowStore":
        arrays = MappedFiles([entry.parts for entry in entries])
        return cls(pipeline, [np.load(entry.windows) for entry in entries], arrays, Sharing.of(pipeline))

    def __len__(self) -> int:
        return len(self.recording)

    @property
    def is_resident(self) -> bool:
        return self._resident is not None

    def keep_on(self, device: str, share: float = 1.0) -> None:
        """Hold the features in one tensor if they fit. `share` is this trial's part of a GPU."""
        if self._resident is not None or (device == "cpu" and self._is_signal) or not len(self):
            return  # Slices of a mapped signal are as quick as a copy would be, and workers share them.
        used = np.unique(self.recording).tolist()
        # If the GPU cannot be measured, or another process takes its memory meanwhile, batches are streamed instead.
        with suppress(RuntimeError):
            if sum(part.nbytes for index in used for part in self._arrays(index)) <= _room_on(device, share):
                self._resident = self._joined(used, device)

    def _joined(self, used: list[int], device: str) -> tuple[torch.Tensor, torch.Tensor]:
        """All the features, and each window's place in them. Recordings are copied in one by one, to save memory."""
        axis = -1 if self._is_signal else 0
        sizes = [self._arrays(index)[0].shape[axis] for index in used]
        starts = np.zeros(len(self.tables), np.int64)
        starts[used] = np.cumsum([0, *sizes[:-1]])
        whole = None
        for index, size in zip(used, sizes, strict=True):
            parts = self._arrays(index)
            block = torch.from_numpy(self._own(np.stack(parts)) if self._is_signal else np.concatenate(parts, axis=1))
            if whole is None:
                shape = list(block.shape)
                shape[axis] = sum(sizes)
                whole = torch.empty(shape, dtype=block.dtype, device=device)
            whole.narrow(axis, int(starts[index]), size).copy_(block)
        assert whole is not None
        if self._is_signal:
            whole = whole.unfold(-1, self.dims[-1], 1).permute(2, 0, 1, 3)
        return whole, torch.from_numpy(starts[self.recording] + self._at).to(device)

    def gather(self, windows: NDArray[np.int64]) -> torch.Tensor:
        """A new tensor of these windows: (windows, *dims)."""
        if self._resident is not None:
            whole, at = self._resident
            return whole.index_select(0, at[torch.from_numpy(windows)]).float()
        batch = np.empty((len(windows), *self._cached_dims), self._dtype)
        places = zip(batch, self.recording[windows].tolist(), self._at[windows].tolist(), strict=True)
        for window, recording, first in places:
            if self._is_signal:
                for plane, part in zip(window, self._arrays(recording), strict=True):
                    plane[:] = part[:, first : first + self.dims[-1]]
            else:
                np.concatenate([part[first] for part in self._arrays(recording)], out=window)
        return torch.from_numpy(self._own(batch)).float()

    def _own(self, samples: Samples) -> Samples:
        return self._sharing.own_samples(samples) if self._sharing else samples
