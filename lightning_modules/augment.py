"""Random changes to a batch of scaled training windows, on the batch's own device."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lightning_modules.errors import ModelError
from lightning_modules.settings import AugmentSettings
from lightning_modules.shape import Layout


@dataclass(frozen=True)
class _Axes:
    """Axes of a batch. A signal has its frequencies on the time axis, after a Fourier transform."""

    time: int | None
    channels: tuple[int, ...]
    frequency: int | None


_AXES: dict[Layout, _Axes] = {
    "signal": _Axes(time=3, channels=(2,), frequency=3),
    "spectrogram": _Axes(time=3, channels=(1,), frequency=2),
    "vector": _Axes(time=None, channels=(), frequency=None),
    "grid": _Axes(time=1, channels=(2, 3), frequency=4),
    "epoch": _Axes(time=2, channels=(), frequency=None),
}


def check_augmentation(settings: AugmentSettings, layout: Layout) -> None:
    axes = _AXES[layout]
    needs = {"time_shift": axes.time, "channel_dropout": axes.channels, "frequency_mask": axes.frequency}
    for name, value in settings.in_use().items():
        if name in needs and not needs[name]:
            raise ModelError(
                f"train.augment.{name}: {value} cannot be applied, because {layout} features have no such axis. "
                "Set it to 0."
            )


def augment(x: Tensor, settings: AugmentSettings, layout: Layout) -> Tensor:
    """Return the augmented batch. `x` may be modified in place."""
    axes = _AXES[layout]
    if settings.time_shift and axes.time:
        n = x.shape[axes.time]
        shift = ((2 * _draw(x) - 1) * settings.time_shift * n).round().long()
        x = x.gather(axes.time, ((_positions(x, axes.time) + shift) % n).expand_as(x))
    if settings.frequency_mask and axes.frequency:
        if layout == "signal":
            x = torch.fft.irfft(_mask(torch.fft.rfft(x), axes.frequency, settings.frequency_mask), x.shape[-1])
        else:
            x = _mask(x, axes.frequency, settings.frequency_mask)
    if settings.amplitude:
        x = x.mul_(1 + settings.amplitude * (2 * _draw(x) - 1))
    if settings.noise:
        deviation = x.std(tuple(range(1, x.ndim)), correction=0, keepdim=True)
        x = x.addcmul_(torch.randn_like(x), deviation, value=settings.noise)
    if settings.channel_dropout:
        x = x.mul_(_draw(x, axes.channels) >= settings.channel_dropout)
    return x


def _draw(x: Tensor, axes: tuple[int, ...] = ()) -> Tensor:
    """Draw a uniform random number for each window and each position along `axes`."""
    return torch.rand([n if axis in (0, *axes) else 1 for axis, n in enumerate(x.shape)], device=x.device)


def _positions(x: Tensor, axis: int) -> Tensor:
    return torch.arange(x.shape[axis], device=x.device).view([-1 if i == axis else 1 for i in range(x.ndim)])


def _mask(x: Tensor, axis: int, share: float) -> Tensor:
    width = _draw(x) * share * x.shape[axis]
    start = _draw(x) * (x.shape[axis] - width)
    centres = _positions(x, axis) + 0.5
    return x.mul_((centres < start) | (centres >= start + width))
