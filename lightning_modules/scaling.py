"""Standardisation of a model's input, kept with its weights."""

from collections.abc import Iterable, Iterator
from itertools import islice

import torch
from torch import Tensor, nn

from lightning_modules.errors import ModelError
from lightning_modules.log_variance import covariances, in_full_precision
from lightning_modules.settings import Scaling
from lightning_modules.shape import Shape

# The axes of a batch that one mean and one deviation span, besides the batch itself.
_GLOBAL_AXES = {"signal": (2, 3), "spectrogram": (1, 2, 3), "vector": (1,), "grid": (1, 2, 3, 4), "epoch": (2,)}
_CHANNEL_AXES = {"signal": (3,), "spectrogram": (3,), "vector": (), "grid": (1,), "epoch": (2,)}

# Batches are shuffled, so a sample of them gives the statistics for a fraction of an epoch's cost.
_MAX_BATCHES = 32
_MAX_VALUES = 2**24
_SHRINKAGE = 1e-3
"""The share of the mean variance added to every eigenvalue, since an average reference makes one of them zero."""


def _gain(mean: Tensor, variance: Tensor) -> Tensor:
    """A constant input is only centred: dividing would blow up its rounding errors."""
    deviation = variance.clamp_min(0).sqrt()
    return torch.where(deviation > 1e-6 * mean.abs() + 1e-20, deviation.reciprocal(), 1.0)


def _sample(batches: Iterable[Tensor]) -> Iterator[Tensor]:
    values = 0
    for x in islice(batches, _MAX_BATCHES):
        yield x
        values += x.numel()
        if values >= _MAX_VALUES:
            return


class Scaler(nn.Module):
    gain: Tensor
    offset: Tensor
    whitener: Tensor  # (planes, n_chans, n_chans)

    def __init__(self, scaling: Scaling, shape: Shape) -> None:
        super().__init__()
        self.scaling = scaling
        self.axes = (_CHANNEL_AXES if scaling == "channel" else _GLOBAL_AXES)[shape.layout]
        size = [1 if axis in self.axes else n for axis, n in enumerate(shape.dims, start=1)]
        self.register_buffer("gain", torch.ones(size))
        self.register_buffer("offset", torch.zeros(size))
        if scaling == "whiten":
            if shape.layout != "signal":
                raise ModelError(
                    f"train.scaling: whiten mixes the electrodes of a signal, but these are {shape.layout} features. "
                    "Set it to auto."
                )
            planes, n_chans, _ = shape.dims
            self.register_buffer("whitener", torch.eye(n_chans).repeat(planes, 1, 1))

    def fit(self, batches: Iterable[Tensor]) -> None:
        if self.scaling == "whiten":
            self._fit_whitener(_sample(batches))
        elif self.scaling in ("global", "channel"):
            self._fit_gain(_sample(batches))

    def _fit_whitener(self, batches: Iterable[Tensor]) -> None:
        """Fit ZCA whitening, the mean covariance to the power -1/2.

        It decorrelates electrodes and keeps their order.
        """
        covariance = torch.cat([covariances(x).cpu().double() for x in batches]).mean(0)
        values, vectors = torch.linalg.eigh(covariance.nan_to_num())
        floor = _SHRINKAGE * values.mean(-1, keepdim=True) + 1e-20
        self.whitener.copy_((vectors * (values + floor).rsqrt().unsqueeze(-2)) @ vectors.mT)

    def _fit_gain(self, batches: Iterable[Tensor]) -> None:
        axes = (0, *self.axes)
        first, second = torch.zeros((2, *self.gain.shape), dtype=torch.float64)
        windows = 0
        for x in batches:
            # Two passes are several times faster on a CPU than torch.var_mean.
            mean = x.mean(axes, keepdim=True)
            variance = (x - mean).square_().mean(axes, keepdim=True)
            mean, variance = mean[0].cpu().double(), variance[0].cpu().double()
            first += len(x) * mean
            second += len(x) * (variance + mean.square())
            windows += len(x)
        mean = first / windows
        gain = _gain(mean, second / windows - mean.square())
        self.gain.copy_(gain)
        self.offset.copy_(-mean * gain)

    def forward(self, x: Tensor) -> Tensor:
        if self.scaling == "none":
            return x
        if self.scaling == "whiten":
            with in_full_precision(x):
                return self.whitener @ (x - x.mean(-1, keepdim=True))
        if self.scaling == "window":
            mean = x.mean(self.axes, keepdim=True)
            centred = x - mean
            return centred.mul_(_gain(mean, centred.square().mean(self.axes, keepdim=True)))
        return (x * self.gain).add_(self.offset)
