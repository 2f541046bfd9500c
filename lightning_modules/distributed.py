"""What a fit needs in order to use Lightning's DDP, in processes that something else has started and connected."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pytorch_lightning as pl
from pytorch_lightning.strategies import DDPStrategy
from torch import Tensor


@dataclass(frozen=True)
class Rank:
    """One of the processes that train a fold together."""

    index: int
    gpu_index: int | None
    """Its own GPU among those that it sees, or None on the CPU."""
    new_strategy: Callable[[], DDPStrategy]

    def trainer_settings(self) -> dict[str, Any]:
        return {"strategy": self.new_strategy(), "devices": 1 if self.gpu_index is None else [self.gpu_index]}


class WeighUnevenShares(pl.Callback):
    """Weights each rank's gradient by its share of the batch. DDP weights them equally, even if the shares differ."""

    def __init__(self) -> None:
        self._weight = 1.0

    def on_train_batch_start(self, trainer: pl.Trainer, pl_module: Any, batch: Any, batch_idx: int) -> None:
        loader: Any = trainer.train_dataloader
        self._weight = loader.share_of(batch_idx) * trainer.world_size

    def on_before_backward(self, trainer: pl.Trainer, pl_module: pl.LightningModule, loss: Tensor) -> None:
        if self._weight != 1:
            loss.register_hook(lambda gradient: gradient * self._weight)
