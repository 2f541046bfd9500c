"""Everything that is logged during one fit, as curves by epoch."""

import math
from collections.abc import Mapping
from typing import Any

import pytorch_lightning as pl
from pytorch_lightning.loggers.logger import DummyLogger

from lightning_modules.errors import Diverged


class Curves(DummyLogger):
    """A Lightning logger that keeps each epoch's mean of every number. Images and histograms go nowhere."""

    def __init__(self) -> None:
        super().__init__()
        self.epoch = 0
        """The one that is running, from 0. It is negative in warm epochs, which are left out."""
        self.totals: dict[str, dict[int, tuple[float, int]]] = {}
        """The sum and the count of what was logged, by name and epoch."""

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
        # What is logged by step and by epoch comes as `name_step` and `name_epoch`, and makes one curve.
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
    """Tells the logger which epoch is running, and carries the curves through a checkpoint."""

    def __init__(self, curves: Curves, warm_epochs: int) -> None:
        self.curves, self.warm_epochs = curves, warm_epochs

    def on_train_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        self.curves.epoch = trainer.current_epoch - self.warm_epochs

    on_train_epoch_start = on_train_start

    def state_dict(self) -> dict[str, Any]:
        return {"totals": self.curves.totals}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.curves.totals = state_dict["totals"]
