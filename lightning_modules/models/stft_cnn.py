"""The 1-D CNN on short-time spectra of Sim, Jeong, Lee and Yang (2020)."""

from typing import Literal

from pydantic import PositiveInt
from torch import Tensor, nn

from lightning_modules.base import EEGModule
from lightning_modules.errors import ModelError
from lightning_modules.settings import Fraction, ModelSettings, TrainSettings
from lightning_modules.shape import Shape


class StftCNNSettings(ModelSettings):
    kind: str = "stft_cnn"
    filters: PositiveInt = 60
    length: PositiveInt = 20
    """Of a filter, in frames."""
    dense: PositiveInt = 40
    dropout: Fraction = 0.5
    start: Literal["scaled", "published"] = "scaled"
    """`published` draws weights from a truncated normal (0, 1), which suits only unscaled relative magnitudes."""


class StftCNN(EEGModule):
    Settings = StftCNNSettings

    def __init__(self, settings: StftCNNSettings, train: TrainSettings, shape: Shape) -> None:
        super().__init__(train, shape, scaling="none" if settings.start == "published" else "channel")
        n_chans, n_freqs, n_frames = shape.dims
        if settings.length > n_frames:
            raise ModelError(
                f"model.length: {settings.length} frames cannot fit a spectrogram of {n_frames}. "
                f"Use at most {n_frames}, or lengthen data.window_seconds."
            )
        self.conv = nn.Conv1d(n_chans * n_freqs, settings.filters, settings.length)
        self.hidden = nn.Linear(settings.filters, settings.dense)
        self.dropout = nn.Dropout(settings.dropout)
        self.output = nn.Linear(settings.dense, shape.n_outputs)
        if settings.start == "published":
            for layer in (self.conv, self.hidden, self.output):
                nn.init.trunc_normal_(layer.weight, mean=0, std=1, a=-2, b=2)

    def forward(self, x: Tensor) -> Tensor:
        x = self.conv(x.flatten(1, 2))  # (batch, filters, frames): each filter spans all channels and frequencies
        x = x.max(2).values.sigmoid()  # (batch, filters)
        logits: Tensor = self.output(self.dropout(self.hidden(x).relu()))
        return logits
