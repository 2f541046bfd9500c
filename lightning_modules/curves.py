"""The learning curves of one fit: everything that is logged, by epoch, and the training loss by step."""

import math
from collections.abc import Mapping
from statistics import fmean
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.loggers.logger import DummyLogger

from lightning_modules.errors import Diverged

_FIRST_INTERVAL, _FIRST_DOUBLING = 5, 200


class Curves(DummyLogger):
    """A Lightning logger that keeps each epoch's mean of every number. It discards images and histograms."""

    def __init__(self) -> None:
        super().__init__()
        self.epoch = 0
        """The current epoch, counted from 0. It is negative in warm-up epochs, which the curves leave out."""
        self.totals: dict[str, dict[int, tuple[float, int]]] = {}
        """The sum and the count of what was logged, by name and epoch."""
        self.loss_by_step: dict[int, float] = {}
        """At some optimizer steps, the mean training loss since the previous point. Under DDP it is one rank's."""

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        for name, value in metrics.items():
            if name in ("train_loss", "val_loss") and not math.isfinite(value):
                raise Diverged(
                    f"{name} became {value} in epoch {max(self.epoch, 0) + 1}. "
                    "Lower train.lr, set train.precision to 32, or look for NaN in the data."
                )
            if name != "epoch" and self.epoch >= 0:
                by_epoch = self.totals.setdefault(name, {})
                total, count = by_epoch.get(self.epoch, (0.0, 0))
                by_epoch[self.epoch] = (total + float(value), count + 1)

    def by_name(self, epochs: int | None = None) -> dict[str, list[float]]:
        """The curves of the first `epochs` epochs, or of all. An epoch without a value has NaN."""
        totals = dict(self.totals)
        # A value that is logged both by step and by epoch arrives as `name_step` and `name_epoch`. It gets one curve.
        for name in [name.removesuffix("_epoch") for name in totals if name.endswith("_epoch")]:
            if totals.pop(f"{name}_step", None) is not None or name.startswith("val"):
                totals[name] = totals.pop(f"{name}_epoch")
        curves = {}
        for name, by_epoch in totals.items():
            means = {epoch: total / count for epoch, (total, count) in dict(by_epoch).items()}
            curve = [means.get(epoch, math.nan) for epoch in range(max(means, default=-1) + 1)][:epochs]
            if curve:
                curves[name] = curve
        return curves


class KeepCurves(pl.Callback):
    """Tells the logger which epoch is running, records the loss by step, and saves the curves in checkpoints."""

    def __init__(self, curves: Curves, warm_epochs: int) -> None:
        self.curves, self.warm_epochs = curves, warm_epochs
        self._losses: list[torch.Tensor] = []
        """The batch losses since the last point. They stay on their device, so that a GPU need not wait for them."""

    def on_train_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        self.curves.epoch = trainer.current_epoch - self.warm_epochs

    on_train_epoch_start = on_train_start

    def on_train_batch_end(self, trainer: pl.Trainer, pl_module: Any, outputs: Any, batch: Any, batch_idx: int) -> None:
        loss = outputs.get("loss") if isinstance(outputs, Mapping) else outputs
        if self.curves.epoch < 0 or not isinstance(loss, torch.Tensor):
            return
        self._losses.append(loss.detach())
        # Lightning's `global_step` would include the warm-up epochs, and count once for each optimizer.
        batches = trainer.accumulate_grad_batches
        step = self.curves.epoch * math.ceil(trainer.num_training_batches / batches) + batch_idx // batches + 1
        if step % _interval_at(step) == 0 and ((batch_idx + 1) % batches == 0 or trainer.is_last_batch):
            # Lightning divides each batch's loss by the number of batches in a step.
            self.curves.loss_by_step[step] = batches * fmean(self._recent_losses())
            self._losses.clear()

    def state_dict(self) -> dict[str, Any]:
        return {"totals": self.curves.totals, "by_step": self.curves.loss_by_step, "recent": self._recent_losses()}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.curves.totals = state_dict["totals"]
        self.curves.loss_by_step = state_dict.get("by_step", {})  # An earlier release did not save these two.
        self._losses = [torch.tensor(loss) for loss in state_dict.get("recent", [])]

    def _recent_losses(self) -> list[float]:
        return [float(loss.float().mean() if loss.ndim else loss) for loss in self._losses]


def _interval_at(step: int) -> int:
    """The steps between two points. The interval doubles as the step does, so 100,000 steps give about 220 points.

    It does not depend on the length of the fit, so a curve that is continued keeps the points that it has.
    """
    return _FIRST_INTERVAL << ((step - 1) // _FIRST_DOUBLING).bit_length()
