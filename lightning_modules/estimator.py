"""The base of models that scikit-learn fits in one go, and that are then held as tensors."""

import time
from collections.abc import Iterable
from functools import cache

import numpy as np
import torch
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from lightning_modules.base import Batch, EEGModule
from lightning_modules.errors import Diverged, ModelError
from lightning_modules.settings import Scaling, TrainSettings
from lightning_modules.shape import Shape

_CURVE_WINDOWS = 1024


@cache
def _thread_pools() -> ThreadpoolController:
    """Finding the loaded libraries takes longer than a small fit."""
    return ThreadpoolController()


class EstimatorModule(EEGModule):
    def __init__(self, train: TrainSettings, shape: Shape, *, scaling: Scaling) -> None:
        for name, value in train.augment.in_use().items():
            raise ModelError(
                f"train.augment.{name}: {value} cannot be applied, because {type(self).__name__.lower()} is fitted "
                "in one pass. Set it to 0, or choose a network."
            )
        super().__init__(train, shape, scaling=scaling)

    def fit_arrays(self, x: NDArray[np.float32], y: NDArray[np.int64], weights: dict[int, float], seed: int) -> None:
        """Fits on scaled windows and their class indices. `weights` has the classes that are present."""
        raise NotImplementedError

    def fit_batches(self, batches: Iterable[Batch], seed: int) -> None:
        x, targets = (torch.cat(part).cpu() for part in zip(*batches, strict=True))
        share, y = targets.max(1)
        clear = share == 1
        if not clear.all():
            x, targets, y = x[clear], targets[clear], y[clear]
        if not len(x):
            raise ModelError("model.kind: no training window belongs to one class alone. Choose a network.")
        self.scaler.fit([x])
        scaled = self.scaler(x).numpy()
        if not np.isfinite(scaled).all():
            raise Diverged("The training features hold NaN or infinite values. Look for flat or broken channels.")
        self.history.first_step_at = time.time()
        weights = {label: float(self.class_weights[label]) for label in y.unique().tolist()}
        with _thread_pools().limit(limits=torch.get_num_threads()):
            self.fit_arrays(scaled, y.numpy(), weights, seed % 2**32)
        self.record([(x[:_CURVE_WINDOWS], targets[:_CURVE_WINDOWS])], "train")
