"""A network for small cohorts: spatial filters on each band, their log variance, and a linear head."""

from typing import Any

from pydantic import PositiveInt
from torch import Tensor, nn

from lightning_modules.base import EEGModule
from lightning_modules.dropout import Dropout
from lightning_modules.log_variance import LogVariance
from lightning_modules.settings import Fraction, ModelSettings, Scaling


class PowerNetSettings(ModelSettings):
    kind: str = "power_net"
    spatial_filters: PositiveInt = 32
    """For each band."""
    dropout: Fraction = 0.25


class PowerNet(EEGModule):
    Settings = PowerNetSettings
    settings: PowerNetSettings

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        settings, (planes, n_chans, _) = self.settings, self.shape.dims
        self.power = LogVariance(planes, n_chans, settings.spatial_filters)
        self.dropout = Dropout(settings.dropout)
        self.output = nn.Linear(planes * settings.spatial_filters, self.shape.n_outputs)
        nn.init.zeros_(self.output.weight)  # A random start would outlast a short training.

    def usual_scaling(self) -> Scaling:
        return "whiten"

    def forward(self, x: Tensor) -> Tensor:
        power = self.power(x)  # (batch, planes * spatial_filters)
        logits: Tensor = self.output(self.dropout(power))
        return logits
