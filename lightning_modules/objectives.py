"""What a task means for a model: its targets, its loss, its output function and the score that it logs."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from torch import Tensor, nn

from lightning_modules.batches import CountedLoader, preview
from lightning_modules.errors import ModelError
from lightning_modules.settings import TrainSettings
from lightning_modules.shape import Task


class Labels(NamedTuple):
    """Training targets in the form that scikit-learn takes."""

    usable: Tensor
    """Which windows have a definite label."""
    y: NDArray[Any]
    """For those windows: class indices, or standardised values."""
    class_weights: dict[int, float]
    """The weight of each class that is present."""


class Objective(nn.Module):
    """A task's loss and conversions.

    Targets and predictions are in the label's units; outputs are `forward`'s result.
    """

    score_name: ClassVar[str]
    """The score that is logged beside the loss."""
    outputs_in_words: ClassVar[str]
    class_weights: Tensor

    def __init__(self, n_outputs: int) -> None:
        super().__init__()
        self.n_outputs = n_outputs
        self.register_buffer("class_weights", torch.ones(n_outputs), persistent=False)

    def as_targets(self, labels: Tensor) -> Tensor:
        """Check the labels of any loader's batch, and convert them to floats of (batch, n_outputs)."""
        raise NotImplementedError

    def fit(self, loader: Any, train: TrainSettings) -> None:
        """Estimate from the training loader whatever the loss needs."""
        raise NotImplementedError

    def loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        raise NotImplementedError

    def score(self, outputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor | int]:
        """The score's sum over a batch, and the number of windows in that sum."""
        raise NotImplementedError

    def predictions(self, outputs: Tensor) -> Tensor:
        raise NotImplementedError

    def as_outputs(self, estimates: Tensor) -> Tensor:
        """Convert an estimator's class probabilities or standardised values to model outputs."""
        raise NotImplementedError

    def step_targets(self, targets: Tensor) -> Tensor:
        """The targets that a user's own `training_step` gets."""
        raise NotImplementedError

    def labels(self, targets: Tensor) -> Labels:
        raise NotImplementedError


class Classification(Objective):
    """Weighted cross-entropy on logits."""

    score_name = "accuracy"
    outputs_in_words = "logits"

    def as_targets(self, labels: Tensor) -> Tensor:
        if labels.ndim == 1 and not labels.is_floating_point():
            return F.one_hot(labels.long(), self.n_outputs).float()
        if labels.shape[1:] != (self.n_outputs,):
            raise ModelError(
                f"A batch's labels are {labels.dtype} of shape {tuple(labels.shape)}. Give integer class indices of "
                f"(batch,), or class probabilities of (batch, {self.n_outputs})."
            )
        return labels.float()

    def fit(self, loader: Any, train: TrainSettings) -> None:
        """Give each class an equal share of the loss, and the average window a weight of 1."""
        if train.balance == "none":
            return
        counts = self._count_classes(loader)
        present = sum(count > 0 for count in counts)
        weights = [sum(counts) / (present * count) if count > 0 else 1.0 for count in counts]
        self.class_weights.copy_(torch.tensor(weights))

    def loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        return F.cross_entropy(outputs.float(), targets, weight=self.class_weights)

    def score(self, outputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor | int]:
        share, labels = targets.max(1)
        has_one_class = share == 1  # A window with a soft label has no right answer.
        return ((outputs.argmax(1) == labels) & has_one_class).sum(), has_one_class.sum()

    def predictions(self, outputs: Tensor) -> Tensor:
        return outputs.float().softmax(1)

    def as_outputs(self, estimates: Tensor) -> Tensor:
        # The floor keeps the loss finite when an estimator is confident and wrong.
        return estimates.clamp_min(1e-9).log()

    def step_targets(self, targets: Tensor) -> Tensor:
        return targets.argmax(1)

    def labels(self, targets: Tensor) -> Labels:
        share, y = targets.max(1)
        has_one_class = share == 1
        if not has_one_class.any():
            raise ModelError(
                "model.kind: this model needs windows that belong to exactly one class, and no training window does. "
                "Choose a network."
            )
        y = y[has_one_class]
        weights = {label: float(self.class_weights[label]) for label in y.unique().tolist()}
        return Labels(has_one_class, y.numpy(), weights)

    def _count_classes(self, loader: Any) -> list[float]:
        if isinstance(loader, CountedLoader):
            return loader.class_counts
        counts = torch.zeros(self.n_outputs)
        for _, targets in preview(loader, self.as_targets):
            counts += targets.sum(0).cpu()
        return counts.tolist()


class Regression(Objective):
    """Mean squared error on targets that are standardised by the training windows' mean and standard deviation."""

    score_name = "mae"
    outputs_in_words = "values"
    mean: Tensor
    deviation: Tensor

    def __init__(self, n_outputs: int) -> None:
        if n_outputs != 1:
            raise ModelError(f"n_outputs: a regression predicts one number, not {n_outputs}. Set it to 1.")
        super().__init__(n_outputs)
        self.register_buffer("mean", torch.zeros(()))
        self.register_buffer("deviation", torch.ones(()))

    def as_targets(self, labels: Tensor) -> Tensor:
        if labels.ndim == 0 or labels.shape[1:] not in ((), (1,)):
            raise ModelError(
                f"A batch's labels have the shape {tuple(labels.shape)}. For a regression, give one number for each "
                "window, as (batch,) or (batch, 1)."
            )
        return labels.float().reshape(-1, 1)

    def fit(self, loader: Any, train: TrainSettings) -> None:
        values = torch.cat([targets.cpu() for _, targets in preview(loader, self.as_targets)]).double()
        if not values.isfinite().all():
            raise ModelError("A training label is NaN or infinite. Leave out the windows that have no label.")
        self.mean.fill_(float(values.mean()))
        self.deviation.fill_(float(values.std(correction=0)) or 1.0)

    def loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        return F.mse_loss(outputs.float(), self.step_targets(targets))

    def score(self, outputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor | int]:
        return (self.predictions(outputs.detach()) - targets).abs().sum(), len(targets)

    def predictions(self, outputs: Tensor) -> Tensor:
        return outputs.float() * self.deviation + self.mean

    def as_outputs(self, estimates: Tensor) -> Tensor:
        return estimates

    def step_targets(self, targets: Tensor) -> Tensor:
        return (targets - self.mean) / self.deviation

    def labels(self, targets: Tensor) -> Labels:
        y = self.step_targets(targets)[:, 0].numpy().astype(np.float64)
        return Labels(torch.ones(len(y), dtype=torch.bool), y, {})


OBJECTIVES: dict[Task, type[Objective]] = {"classify": Classification, "regress": Regression}
