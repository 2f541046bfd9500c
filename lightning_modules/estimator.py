"""The base of models that scikit-learn fits in one go, and that are then held as tensors."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from lightning_modules.base import EEGModule
from lightning_modules.batches import Batch
from lightning_modules.errors import Diverged, ModelError
from lightning_modules.settings import Scaling

_CURVE_WINDOWS = 1024


@cache
def _thread_pools() -> ThreadpoolController:
    """Finding the loaded libraries takes longer than a small fit."""
    return ThreadpoolController()


class EstimatorModule(EEGModule):
    """A model that is fitted when training starts.

    One short epoch then scores it, for the usual logs and checkpoints.
    """

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        for name, value in self.train_settings.augment.in_use().items():
            raise ModelError(
                f"train.augment.{name}: {value} cannot be applied, because {self.settings.kind} is fitted "
                "in one pass. Set it to 0, or choose a network."
            )
        if self.train_settings.init_from or self.train_settings.freeze:
            raise ModelError(
                f"train.{'init_from' if self.train_settings.init_from else 'freeze'}: {self.settings.kind} is fitted "
                "in one pass, and has no layers to load or freeze. Remove it, or move it to model.train of a network."
            )
        self.automatic_optimization = False

    def usual_scaling(self) -> Scaling:
        # Trees need no scaling in theory, but scikit-learn treats values less than 1e-7 apart as equal.
        return "channel"

    def fit_arrays(self, x: NDArray[np.float32], y: NDArray[Any], weights: dict[int, float], seed: int) -> None:
        """Fit on scaled windows and their class indices or standardised values. `weights` has the classes present.

        Import scikit-learn in here: `predict` needs none of it, and should not wait for it.
        """
        raise NotImplementedError

    def fit_before_steps(self, batches: Iterator[Batch]) -> None:
        x, targets = (torch.cat(part).cpu() for part in zip(*batches, strict=True))
        device = self.device
        self.cpu()
        usable, y, weights = self.objective.labels(targets)
        if not usable.all():
            x = x[usable]
        self.scaler.fit([x])
        scaled = self.scaler(x).numpy()
        if not np.isfinite(scaled).all():
            raise Diverged("The training features hold NaN or infinite values. Look for flat or broken channels.")
        with _thread_pools().limit(limits=torch.get_num_threads()):
            self.fit_arrays(scaled, y, weights, torch.initial_seed() % 2**32)
        self.to(device)

    def training_step(self, batch: Batch, batch_idx: int) -> None:
        super().training_step(batch, batch_idx)
        optimizer: Any = self.optimizers()
        # This changes nothing, but Lightning does not checkpoint a model that has taken no optimizer step.
        optimizer.step()
        if self.trainer.is_last_batch or (batch_idx + 1) * len(batch[0]) >= _CURVE_WINDOWS:
            self.trainer.should_stop = True

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.SGD([torch.zeros((), requires_grad=True)])

    def configure_callbacks(self) -> list[pl.Callback]:
        return [make() for make in self.callback_makers]

    def trainer_settings(self, accelerator: str = "cpu") -> dict[str, Any]:
        return {"accelerator": "cpu", "max_epochs": 1}
