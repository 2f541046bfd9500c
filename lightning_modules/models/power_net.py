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
    """The number of learned mixtures of the electrodes for each band."""
    dropout: Fraction = 0.25
    """The dropout probability of the log variances, before the linear layer."""


class PowerNet(EEGModule):
    """A network for small cohorts: spatial filters on each band, their log variance, and one linear layer.

    Give it the features `bands`, because it has no temporal filters of its own. `train.scaling: auto` means `whiten`.

    Args:
        **keywords: A DataModule's `shape`, the settings of the model `power_net`, and those of `train`.

    Example:
        from datamodules import Simulated
        from lightning_modules import PowerNet

        data = Simulated(path="simulated", features="bands")
        model = PowerNet(**data.shape, spatial_filters=8)
    """

    Settings = PowerNetSettings
    settings: PowerNetSettings

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        settings, (planes, n_chans, _) = self.settings, self.shape.dims
        self.power = LogVariance(planes, n_chans, settings.spatial_filters)
        self.dropout = Dropout(settings.dropout)
        self.output = nn.Linear(planes * settings.spatial_filters, self.shape.n_outputs)
        nn.init.zeros_(self.output.weight)  # Random initial weights would still dominate after a short training.

    def usual_scaling(self) -> Scaling:
        return "whiten"

    def forward(self, x: Tensor) -> Tensor:
        power = self.power(x)  # (batch, planes * spatial_filters)
        logits: Tensor = self.output(self.dropout(power))
        return logits
