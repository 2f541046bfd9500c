"""The perceptron of Ahn, Lee and Lee, which grades one second of one channel from artifact (0) to good (1)."""

from typing import Any

import torch
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor, nn

from lightning_modules.base import EEGModule
from lightning_modules.errors import ModelError
from lightning_modules.settings import Fraction, ModelSettings, Scaling


class PerceptronSettings(ModelSettings):
    kind: str = "perceptron"
    hidden: PositiveInt = 64
    """The number of hidden units."""
    tolerance: Fraction = 0.2
    """An output that is this close to its target causes no update."""
    warm_epochs: NonNegativeInt = 5
    """The number of epochs on the bilevel quantizer's output. They come before `train.epochs`, and the curves leave
    them out. The default is our choice."""


class Perceptron(EEGModule):
    """A perceptron that grades one second of one channel as good or as an artifact (Ahn, Lee and Lee).

    It cannot do regression. `train.scaling: auto` means `none`.

    Args:
        **keywords: A DataModule's `shape`, the settings of the model `perceptron`, and those of `train`.

    Example:
        from datamodules import Simulated
        from lightning_modules import Perceptron

        data = Simulated(path="simulated", features="quantized", window_seconds=1, channels=["Fp1"])
        model = Perceptron(**data.shape, hidden=32)
    """

    Settings = PerceptronSettings
    settings: PerceptronSettings

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        settings, shape = self.settings, self.shape
        if shape.n_outputs != 2:
            raise ModelError(
                f"model.kind: perceptron has one output, for two classes, but the data has {shape.n_outputs}. "
                "Merge them with data.labels."
            )
        self.tolerance, self.warm_epochs = settings.tolerance, settings.warm_epochs
        self.hidden = nn.Linear(shape.dims[1], settings.hidden)
        self.output = nn.Linear(settings.hidden, 1)
        for weight in self.parameters():
            nn.init.uniform_(weight, -0.1, 0.1)

    def usual_scaling(self) -> Scaling:
        return "none"

    def training_input(self, x: Tensor) -> Tensor:
        x = super().training_input(x)
        return x.flip(1) if self.current_epoch < self.warm_epochs else x  # the bilevel row first

    def forward(self, x: Tensor) -> Tensor:
        logit = self.output(self.hidden(x[:, 0]).sigmoid())
        return torch.cat([torch.zeros_like(logit), logit], dim=1)  # their softmax is (1 - sigmoid, sigmoid)

    def loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        error = outputs[:, 1].float().sigmoid() - targets[:, 1]
        weights = (targets * self.class_weights).sum(1)
        return (error.square() * weights * (error.abs() > self.tolerance)).mean()
