"""Features that are held on a GPU. The meta device stands in for it, with the memory that a test gives it."""

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from datamodules.preparation.pipeline import WINDOW
from datamodules.preparation.windows import WindowStore
from tests.datamodules.preparation.test_preparation import pipeline

RECORDINGS, SAMPLES = 4, 10_000
BYTES = RECORDINGS * SAMPLES * 4


class Allocations(TorchDispatchMode):
    """Counts the bytes of features that are allocated on the device, and refuses more than `limit`."""

    def __init__(self, limit):
        super().__init__()
        self.limit, self.bytes = limit, 0

    def __torch_dispatch__(self, function, types, arguments=(), keywords=None):
        result = function(*arguments, **keywords or {})
        is_new = function._schema.returns[0].alias_info is None
        if is_new and result.is_meta and result.is_floating_point():
            self.bytes += result.nbytes
            if self.bytes > self.limit:
                raise torch.OutOfMemoryError("CUDA out of memory.")
        return result


def kept(monkeypatch, *, free, cached=0, share=1.0, limit=100):
    """A batch's device, and the memory used. Sizes are multiples of the features' size, and the GPU has 100."""
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda: (free * BYTES, 100 * BYTES))
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda: cached * BYTES)
    parts = [np.ones((1, SAMPLES), np.float32)]
    store = WindowStore(pipeline(), [np.zeros(2, WINDOW)] * RECORDINGS, lambda _: parts)
    with Allocations(limit * BYTES) as allocations:
        store.keep_on("meta", share)
    return store.gather(np.arange(3)).device.type, allocations.bytes / BYTES


@pytest.mark.parametrize(
    ("memory", "expected"),
    [
        ({"free": 100}, ("meta", 1)),
        ({"free": 2}, ("cpu", 0)),
        ({"free": 2, "cached": 2}, ("meta", 1)),
        ({"free": 100, "share": 0.02}, ("cpu", 0)),
    ],
    ids=["idle", "in use by someone else", "in PyTorch's own cache", "a small share"],
)
def test_features_are_copied_once_and_only_into_free_memory(monkeypatch, memory, expected):
    assert kept(monkeypatch, **memory) == expected


def test_batches_are_streamed_if_the_memory_is_taken_meanwhile(monkeypatch):
    assert kept(monkeypatch, free=100, limit=0.5)[0] == "cpu"
