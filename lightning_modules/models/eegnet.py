"""EEGNet (Lawhern et al. 2018), with its first two filters in the cheaper order.

The paper filters every electrode in time, normalises, and then mixes the electrodes. All three steps are linear, so
mixing first gives the same family of functions from far fewer time series, and the batch norm that follows makes
the one between them redundant.
"""

from typing import Any

import torch
import torch.nn.functional as F
from pydantic import PositiveInt
from torch import Tensor, nn

from lightning_modules.base import EEGModule
from lightning_modules.dropout import Dropout
from lightning_modules.errors import ModelError
from lightning_modules.settings import Fraction, ModelSettings

_POOLS = (4, 8)


class EEGNetSettings(ModelSettings):
    kind: str = "eegnet"
    temporal_filters: PositiveInt = 8
    """The number of temporal filters, which the paper calls F1."""
    spatial_filters: PositiveInt = 2
    """The number of spatial filters for each temporal filter, which the paper calls D."""
    separable_filters: PositiveInt | None = None
    """The number of separable filters, which the paper calls F2. By default it is F1 times D."""
    kernel: PositiveInt | None = None
    """The length of a temporal filter, in samples. By default it is half a second."""
    separable_kernel: PositiveInt = 16
    """The length of a separable filter, in samples."""
    dropout: Fraction = 0.25
    """The dropout probability."""


def filter_rows(x: Tensor, kernels: Tensor) -> Tensor:
    """Correlates each row of (batch, rows, times) with its own kernel (rows, taps), with same padding.

    Through the FFT, because the backward pass of a long depthwise convolution is slow.
    """
    n_times, taps = x.shape[-1], kernels.shape[-1]
    size = -(-(n_times + taps - 1) // 64) * 64
    spectrum = torch.fft.rfft(x.float(), size) * torch.fft.rfft(kernels.flip(-1), size)
    filtered: Tensor = torch.fft.irfft(spectrum, size)[..., taps // 2 : taps // 2 + n_times]
    return filtered


def _average(x: Tensor, size: int) -> Tensor:
    """Average pooling over time. As a matrix product it takes less than half of avg_pool1d's time."""
    count = x.shape[-1] // size
    return x[..., : count * size].view(*x.shape[:-1], count, size) @ x.new_full((size,), 1 / size)


def _start(rows: int, inputs: int) -> nn.Parameter:
    return nn.Parameter(torch.empty(rows, inputs).uniform_(-(inputs**-0.5), inputs**-0.5))


class EEGNet(EEGModule):
    """EEGNet, a compact CNN of temporal and spatial filters (Lawhern et al. 2018).

    `train.scaling: auto` means `global`.

    Args:
        **keywords: A DataModule's `shape`, the settings of the model `eegnet`, and those of `train`.

    Example:
        from datamodules import Simulated
        from lightning_modules import EEGNet

        data = Simulated(path="simulated", features="raw")
        model = EEGNet(**data.shape, temporal_filters=4, lr=1e-3)
    """

    Settings = EEGNetSettings
    settings: EEGNetSettings

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        settings, shape = self.settings, self.shape
        planes, n_chans, n_times = shape.dims
        shrink = _POOLS[0] * _POOLS[1]
        if n_times < shrink:
            raise ModelError(
                f"model.kind: eegnet needs windows of at least {shrink} samples, but these have {n_times}. "
                "Lengthen data.window_seconds."
            )
        kernel = settings.kernel or max(1, min(round(shape.sfreq / 2), n_times))
        if kernel > n_times:
            raise ModelError(f"model.kernel: {kernel} is longer than a window. Use at most {n_times}.")
        sources = settings.temporal_filters * settings.spatial_filters
        features = settings.separable_filters or sources

        self.spatial = _start(sources, planes * n_chans)
        self.temporal = _start(settings.temporal_filters, kernel)
        self.first_norm = nn.BatchNorm1d(sources, eps=1e-3)
        self.depthwise = _start(sources, settings.separable_kernel)
        self.pointwise = _start(features, sources)
        self.second_norm = nn.BatchNorm1d(features, eps=1e-3)
        self.dropout = Dropout(settings.dropout)
        self.output = nn.Linear(features * (n_times // shrink), shape.n_outputs)

    def forward(self, x: Tensor) -> Tensor:
        spatial = self.spatial / self.spatial.norm(dim=1, keepdim=True).clamp_min(1)  # the paper's maximum norm
        temporal = self.temporal.repeat_interleave(len(spatial) // len(self.temporal), dim=0)
        x = filter_rows(spatial.expand(len(x), -1, -1) @ x.flatten(1, 2), temporal)  # (batch, sources, times)
        x = self.dropout(_average(F.elu(self.first_norm(x.contiguous())), _POOLS[0]))
        x = self.pointwise.expand(len(x), -1, -1) @ filter_rows(x, self.depthwise)  # (batch, features, times / 4)
        x = self.dropout(_average(F.elu(self.second_norm(x)), _POOLS[1]))
        logits: Tensor = self.output(x.flatten(1))
        return logits
