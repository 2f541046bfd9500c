"""The curves of one training run, and its best weights."""

import math
from dataclasses import dataclass, field

import torch
from torch import Tensor, nn

from lightning_modules.errors import Diverged


@dataclass(frozen=True)
class Fitted:
    curves: dict[str, list[float]]
    """`train_loss` and `train_accuracy` by epoch; with validation, `val_loss` and `val_accuracy` too."""
    best_epoch: int
    """How many epochs the kept weights had trained for."""
    steps: int
    first_step_at: float


@dataclass
class History:
    curves: dict[str, list[float]] = field(default_factory=dict)
    best_epoch: int = 0
    best_weights: dict[str, Tensor] | None = None
    first_step_at: float = 0.0
    _batches: list[tuple[Tensor, Tensor, Tensor]] = field(default_factory=list)

    def add(self, loss: Tensor, outputs: Tensor, targets: Tensor) -> None:
        """Only keeps the tensors, so that a step neither does arithmetic for the curves nor waits for the device."""
        self._batches.append((loss.detach(), outputs.detach(), targets))

    def close_epoch(self, part: str) -> None:
        if not self._batches:
            return
        losses, outputs, targets = zip(*self._batches, strict=True)
        self._batches = []
        sizes = torch.tensor([float(len(batch)) for batch in targets])
        loss = float(torch.stack(losses).float().cpu() @ sizes / sizes.sum())
        curve = self.curves.setdefault(f"{part}_loss", [])
        if not math.isfinite(loss):
            raise Diverged(
                f"{part}_loss became {loss} in epoch {len(curve) + 1}. "
                "Lower train.lr, set train.precision to 32, or look for NaN in the data."
            )
        curve.append(loss)
        share, labels = torch.cat(targets).max(1)
        clear = share == 1  # a middling window has no right answer
        hits = (torch.cat(outputs).argmax(1) == labels) & clear
        self.curves.setdefault(f"{part}_accuracy", []).append(int(hits.sum()) / max(int(clear.sum()), 1))

    def epochs_since_best(self, module: nn.Module) -> int:
        """Copies the weights if the last validation loss is the lowest so far."""
        losses = self.curves["val_loss"]
        if self.best_weights is None or losses[-1] < losses[self.best_epoch - 1]:
            self.best_epoch = len(losses)
            self.best_weights = {name: tensor.clone() for name, tensor in module.state_dict().items()}
        return len(losses) - self.best_epoch

    def fitted(self, steps: int) -> Fitted:
        return Fitted(self.curves, self.best_epoch or len(self.curves["train_loss"]), steps, self.first_step_at)
