"""The 1-D CNN on short-time spectra of Sim, Jeong, Lee and Yang (2020)."""

from typing import Any, Literal

import torch
import torch.nn.functional as F
from pydantic import PositiveInt
from torch import Tensor, nn

from lightning_modules.base import EEGModule
from lightning_modules.dropout import Dropout
from lightning_modules.errors import ModelError
from lightning_modules.settings import Fraction, ModelSettings, Scaling


class StftCNNSettings(ModelSettings):
    kind: str = "stft_cnn"
    filters: PositiveInt = 60
    """The number of filters. Each spans all frequencies of all channels, which is our choice."""
    length: PositiveInt = 20
    """The length of a filter, in frames."""
    dense: PositiveInt = 40
    """The size of the hidden dense layer. Its ReLU is our choice."""
    dropout: Fraction = 0.5
    """The dropout probability."""
    start: Literal["scaled", "published"] = "scaled"
    """The initial weights. `scaled` is PyTorch's usual initialisation. `published` samples a standard normal
    distribution, which we truncate at 2, and suits only unscaled relative magnitudes."""


class StrongestResponse(torch.autograd.Function):
    """Convolution, then the maximum over time, for an input that needs no gradient.

    Only the winning frame passes a gradient back, so a filter's gradient is a weighted sum of one patch for each
    window. A convolution's own backward pass would multiply all the other patches by zero.
    """

    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor) -> Tensor:
        strongest, frames = F.conv1d(x, weight).max(2)
        ctx.save_for_backward(x, frames)
        ctx.length = weight.shape[2]
        return strongest

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[None, Tensor]:
        x, frames = ctx.saved_tensors
        batch, rows, _ = x.shape
        patches = x.transpose(1, 2).contiguous().flatten(1).unfold(1, ctx.length * rows, rows)
        winners = frames + patches.shape[1] * torch.arange(batch, device=x.device)[:, None]
        shares = gradients[0].to(x.dtype).T.contiguous()
        summed = F.embedding_bag(winners.T, patches.flatten(0, 1), mode="sum", per_sample_weights=shares)
        return None, summed.unflatten(1, (ctx.length, rows)).transpose(1, 2)


class StftCNN(EEGModule):
    """A one-dimensional CNN on short-time spectra (Sim et al. 2020).

    `train.scaling: auto` means `channel`, or `none` with `start: published`.

    Args:
        **keywords: A DataModule's `shape`, the settings of the model `stft_cnn`, and those of `train`.

    Example:
        from datamodules import Simulated
        from lightning_modules import StftCNN

        data = Simulated(path="simulated", features="stft")
        model = StftCNN(**data.shape, filters=30, length=10)
    """

    Settings = StftCNNSettings
    cpu_bfloat16 = True
    settings: StftCNNSettings

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        settings, shape = self.settings, self.shape
        n_chans, n_freqs, n_frames = shape.dims
        if settings.length > n_frames:
            raise ModelError(
                f"model.length: {settings.length} frames cannot fit a spectrogram of {n_frames}. "
                f"Use at most {n_frames}, or lengthen data.window_seconds."
            )
        self.conv = nn.Conv1d(n_chans * n_freqs, settings.filters, settings.length)
        self.hidden = nn.Linear(settings.filters, settings.dense)
        self.dropout = Dropout(settings.dropout)
        self.output = nn.Linear(settings.dense, shape.n_outputs)
        if settings.start == "published":
            for layer in (self.conv, self.hidden, self.output):
                nn.init.trunc_normal_(layer.weight, mean=0, std=1, a=-2, b=2)

    def usual_scaling(self) -> Scaling:
        return "none" if self.settings.start == "published" else "channel"

    def forward(self, x: Tensor) -> Tensor:
        x = x.flatten(1, 2)  # (batch, n_chans * n_freqs, frames): a filter spans all channels and frequencies
        x = self.conv(x).amax(2) if x.requires_grad else self._strongest(x)  # (batch, filters)
        x = x.sigmoid()
        logits: Tensor = self.output(self.dropout(self.hidden(x).relu()))
        return logits

    def _strongest(self, x: Tensor) -> Tensor:
        strongest: Tensor = StrongestResponse.apply(x, self.conv.weight) + self.conv.bias  # type: ignore[no-untyped-call]
        return strongest
