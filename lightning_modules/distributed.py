"""Lightning's DDP, for processes that something else has started and that each see one device."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import pytorch_lightning as pl
import torch.distributed as dist
from lightning_fabric.plugins.environments.lightning import LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy
from torch import Tensor


@dataclass(frozen=True)
class Rank:
    """One of the processes that train a fold together."""

    index: int
    count: int
    host: str
    port: int
    """Where they meet: a socket of rank 0."""
    interface: str
    """The network interface by which this process reaches the others."""
    patience_seconds: float
    """How long it waits for another rank before it gives up."""


@contextmanager
def process_group(rank: Rank, device: str, listener: socket.socket | None) -> Iterator[None]:
    """Join the other ranks. Rank 0 brings the `listener`: PyTorch's own would accept connections from anywhere."""
    for variable in ("GLOO_SOCKET_IFNAME", "NCCL_SOCKET_IFNAME"):
        os.environ.setdefault(variable, rank.interface)
    timeout = timedelta(seconds=rank.patience_seconds)
    descriptor = listener.detach() if listener else None
    store = dist.TCPStore(  # type: ignore[attr-defined]
        rank.host, rank.port, rank.count, rank.index == 0, timeout, master_listen_fd=descriptor, use_libuv=False
    )
    backend = "nccl" if device == "cuda" else "gloo"
    dist.init_process_group(backend, store=store, rank=rank.index, world_size=rank.count, timeout=timeout)
    try:
        yield
    finally:
        if dist.is_initialized():
            dist.destroy_process_group()


def ddp_settings(rank: Rank) -> dict[str, Any]:
    """To Lightning each process is a node with one device, wherever it runs."""
    return {"strategy": DDPStrategy(cluster_environment=_StartedElsewhere(rank)), "num_nodes": rank.count}


class _StartedElsewhere(LightningEnvironment):
    def __init__(self, rank: Rank) -> None:
        super().__init__()
        self._rank = rank

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def local_rank(self) -> int:
        return 0

    def node_rank(self) -> int:
        return self._rank.index


class WeighUnevenShares(pl.Callback):
    """DDP gives each rank's gradient the same weight. Where a batch does not divide, some ranks hold more of it."""

    def __init__(self) -> None:
        self._weight = 1.0

    def on_train_batch_start(self, trainer: pl.Trainer, pl_module: Any, batch: Any, batch_idx: int) -> None:
        loader: Any = trainer.train_dataloader
        self._weight = loader.share_of(batch_idx) * trainer.world_size

    def on_before_backward(self, trainer: pl.Trainer, pl_module: pl.LightningModule, loss: Tensor) -> None:
        if self._weight != 1:
            loss.register_hook(lambda gradient: gradient * self._weight)
