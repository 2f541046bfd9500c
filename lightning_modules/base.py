"""The LightningModule that every architecture extends."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, ClassVar

import pytorch_lightning as pl
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from lightning_modules.augment import augment, check_augmentation
from lightning_modules.history import History
from lightning_modules.scaling import Scaler
from lightning_modules.settings import ModelSettings, Scaling, TrainSettings
from lightning_modules.shape import Shape

Batch = tuple[Tensor, Tensor]
"""Windows (batch, *dims), and their class probabilities (batch, n_outputs)."""


class EEGModule(pl.LightningModule):
    """An architecture gives `Settings`, its layers and a `forward` from scaled windows to logits."""

    Settings: ClassVar[type[ModelSettings]]
    cpu_bfloat16: ClassVar[bool] = False
    """Whether bfloat16 trains this architecture faster on a processor that has it."""
    warm_epochs: int = 0
    """Epochs of preparation before those of `train.epochs`. The curves leave them out."""
    class_weights: Tensor

    def __init__(self, train: TrainSettings, shape: Shape, *, scaling: Scaling) -> None:
        """`scaling` is what `train.scaling: auto` means for the architecture."""
        super().__init__()
        check_augmentation(train.augment, shape.layout)
        self.train_settings = train
        self.shape = shape
        self.scaler = Scaler(scaling if train.scaling == "auto" else train.scaling, shape)
        self.register_buffer("class_weights", torch.ones(shape.n_outputs), persistent=False)
        self.history = History()
        self.validation: Iterable[Batch] | None = None

    def __setattr__(self, name: str, value: Any) -> None:
        # Lightning sets this some 40 times a step, and nn.Module's checks make that a fifth of a small model's step.
        if name == "_current_fx_name":
            self.__dict__[name] = value
        else:
            super().__setattr__(name, value)

    def probabilities(self, x: Tensor) -> Tensor:
        logits: Tensor = self(self.scaler(x))
        return logits.float().softmax(1)

    def loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        return F.cross_entropy(outputs.float(), targets, weight=self.class_weights)

    def weigh_classes(self, counts: Sequence[float]) -> None:
        """Gives each class an equal share of the loss, and the average window a weight of 1."""
        if self.train_settings.balance != "none":
            present = sum(count > 0 for count in counts)
            weights = [sum(counts) / (present * count) if count > 0 else 1.0 for count in counts]
            self.class_weights.copy_(torch.tensor(weights))

    def training_input(self, x: Tensor) -> Tensor:
        return augment(self.scaler(x), self.train_settings.augment, self.shape.layout)

    def transfer_batch_to_device(self, batch: Batch, device: torch.device, dataloader_idx: int) -> Batch:
        x, targets = batch
        asynchronous = device.type == "cuda"
        return x.to(device, non_blocking=asynchronous), targets.to(device, non_blocking=asynchronous)

    def on_train_start(self) -> None:
        self.history.first_step_at = time.time()

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor | None:
        x, targets = batch
        outputs = self(self.training_input(x))
        loss = self.loss(outputs, targets)
        if self.current_epoch >= self.warm_epochs:
            self.history.add(loss, outputs, targets)
        return loss

    def on_train_epoch_end(self) -> None:
        if self.current_epoch < self.warm_epochs:
            return
        self.history.close_epoch("train")
        if self.validation is None:
            return
        # Lightning's validation loop costs more than a small model's epoch, and skips one that `steps` cuts short.
        with self.trainer.precision_plugin.forward_context():
            self.record(self.validation, "val")
        patience = self.train_settings.patience
        if patience and "val_loss" in self.history.curves and self.history.epochs_since_best(self) >= patience:
            self.trainer.should_stop = True

    def record(self, batches: Iterable[Batch], part: str) -> None:
        """Adds a point to the curves of `part`, without training."""
        with evaluating(self):
            for batch in batches:
                x, targets = self.transfer_batch_to_device(batch, self.device, 0)
                outputs = self(self.scaler(x))
                self.history.add(self.loss(outputs, targets), outputs, targets)
        self.history.close_epoch(part)

    def configure_optimizers(self) -> Any:
        train = self.train_settings
        kinds = {"adam": torch.optim.Adam, "adamw": torch.optim.AdamW, "sgd": partial(torch.optim.SGD, momentum=0.9)}
        create: Any = kinds[train.optimizer]
        weights = [weight for weight in self.parameters() if weight.requires_grad]
        fused = all(weight.is_floating_point() for weight in weights)
        optimizer = create(weights, lr=train.lr, weight_decay=train.weight_decay, fused=fused)
        if not train.warmup_steps and train.schedule == "constant":
            return optimizer
        factor = partial(lr_factor, train=train, total_steps=self.trainer.max_steps)
        scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, factor)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, "interval": "step"}}


@contextmanager
def evaluating(module: nn.Module) -> Iterator[None]:
    """Restores each layer's own mode afterwards: a user's model may keep some of them frozen."""
    modes = [(layer, layer.training) for layer in module.modules()]
    module.eval()
    try:
        with torch.no_grad():
            yield
    finally:
        for layer, training in modes:
            layer.training = training


def lr_factor(step: int, *, train: TrainSettings, total_steps: int) -> float:
    if step < train.warmup_steps:
        return (step + 1) / train.warmup_steps
    if train.schedule == "constant":
        return 1.0
    return 0.5 + 0.5 * math.cos(math.pi * (step - train.warmup_steps) / max(total_steps - train.warmup_steps, 1))
