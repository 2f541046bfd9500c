"""Pooling over time by the power of learned mixtures of electrodes."""

from contextlib import AbstractContextManager, nullcontext

import torch
from torch import Tensor, nn

_FLOOR = 1e-6


def in_full_precision(x: Tensor) -> AbstractContextManager[object]:
    """Disable autocast. Electrodes are so highly correlated that half precision would round away their differences."""
    if torch.amp.is_autocast_available(x.device.type):
        return torch.autocast(x.device.type, enabled=False)
    return nullcontext()


def covariances(x: Tensor) -> Tensor:
    """(..., n_chans, n_times) -> (..., n_chans, n_chans)"""
    centred = x - x.mean(-1, keepdim=True)
    return centred @ centred.mT / x.shape[-1]


class LogVariance(nn.Module):
    """(batch, planes, n_chans, n_times) -> (batch, planes * filters). Each plane has spatial filters of its own."""

    def __init__(self, planes: int, n_chans: int, filters: int) -> None:
        super().__init__()
        self.filters = nn.Parameter(torch.randn(planes, filters, n_chans) / n_chans**0.5)

    def forward(self, x: Tensor) -> Tensor:
        with in_full_precision(x):
            # A filter w gives the variance w C w', so the filtered signal never has to be computed.
            covariance = covariances(x.float().contiguous())
            variance = ((self.filters @ covariance) * self.filters).sum(-1)  # (batch, planes, filters)
            return (variance.clamp_min(0) + _FLOOR).log().flatten(1)
