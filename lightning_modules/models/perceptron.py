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
    tolerance: Fraction = 0.2
    """An output this close to its target causes no update."""
    warm_epochs: NonNegativeInt = 5
    """Epochs on the bilevel quantizer's output, before `train.epochs` on the chosen quantizer's."""


class Perceptron(EEGModule):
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
