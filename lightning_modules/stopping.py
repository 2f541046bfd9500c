"""The callbacks by which a module ends its own training, under any Trainer."""

import math
from copy import deepcopy
from typing import Any

import pytorch_lightning as pl
from pytorch_lightning.callbacks import EarlyStopping
from torch import Tensor


class StopAndRestoreBest(EarlyStopping):
    """Lightning's early stopping on `val_loss`, which also leaves the module with its best weights."""

    def __init__(self, patience: int, warm_epochs: int) -> None:
        super().__init__("val_loss", patience=patience, check_on_train_epoch_end=False)
        self.warm_epochs = warm_epochs
        self.best_epoch = 0
        """The number of epochs that the best weights had trained for, not counting warm-up epochs."""
        self._best_weights: dict[str, Tensor] = {}

    def on_validation_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        if trainer.current_epoch < self.warm_epochs:
            return
        best_before = float(self.best_score)
        super().on_validation_end(trainer, pl_module)
        if float(self.best_score) < best_before:
            self.best_epoch = trainer.current_epoch + 1 - self.warm_epochs
            self._best_weights = deepcopy(dict(pl_module.state_dict()))

    def on_train_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        if self._best_weights:
            pl_module.load_state_dict(self._best_weights)

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"best_epoch": self.best_epoch, "best_weights": self._best_weights}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        super().load_state_dict(state_dict)
        self.best_epoch, self._best_weights = state_dict["best_epoch"], state_dict["best_weights"]


class StopAfterSteps(pl.Callback):
    """Stop after `steps`. A Trainer's `max_steps` would count warm-up epochs, and skip the last epoch's validation."""

    def __init__(self, steps: int, warm_epochs: int) -> None:
        self.steps, self.warm_epochs = steps, warm_epochs

    def on_train_batch_end(self, trainer: pl.Trainer, *_: Any, **__: Any) -> None:
        if trainer.global_step >= self.steps + steps_in(self.warm_epochs, trainer):
            trainer.should_stop = True


def steps_in(epochs: int, trainer: pl.Trainer) -> int:
    """How many optimizer steps that many epochs take."""
    if not epochs:
        return 0
    return epochs * math.ceil(trainer.num_training_batches / trainer.accumulate_grad_batches)
