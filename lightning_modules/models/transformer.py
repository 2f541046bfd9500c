"""The transformer with a convolutional embedding of the ADHD-EEG-ViT project, after He et al. (2023)."""

from typing import Any, Literal

import torch
import torch.nn.functional as F
from pydantic import PositiveInt
from torch import Tensor, nn

from lightning_modules.base import EEGModule
from lightning_modules.dropout import Dropout
from lightning_modules.errors import ModelError
from lightning_modules.settings import Fraction, ModelSettings


class TransformerSettings(ModelSettings):
    kind: str = "transformer"
    kernel: PositiveInt = 3
    stride: PositiveInt = 1
    width: PositiveInt = 64
    heads: PositiveInt = 4
    depth: PositiveInt = 4
    feedforward: PositiveInt = 128
    dense: PositiveInt = 32
    dropout: Fraction = 0.1
    residual: Literal["input", "attention"] = "input"
    """Where a block's second residual starts: at its input as in the author's code, or after attention as usual."""


class EncoderBlock(nn.Module):
    def __init__(self, settings: TransformerSettings) -> None:
        super().__init__()
        self.heads, self.residual = settings.heads, settings.residual
        self.query_key_value = nn.Linear(settings.width, 3 * settings.width)
        self.merge = nn.Linear(settings.width, settings.width)
        self.attention_norm = nn.LayerNorm(settings.width)
        self.feedforward = nn.Sequential(
            nn.Linear(settings.width, settings.feedforward),
            nn.ReLU(),
            Dropout(settings.dropout),
            nn.Linear(settings.feedforward, settings.width),
        )
        self.feedforward_norm = nn.LayerNorm(settings.width)

    def forward(self, x: Tensor) -> Tensor:
        attended = self.attention_norm(x + self.merge(self._attend(x)))
        residual = x if self.residual == "input" else attended
        encoded: Tensor = self.feedforward_norm(residual + self.feedforward(attended))
        return encoded

    def _attend(self, x: Tensor) -> Tensor:
        projected = self.query_key_value(x).unflatten(2, (3, self.heads, -1)).permute(2, 0, 3, 1, 4)
        size = projected.shape[-1]  # (3, batch, heads, tokens, size)
        # The fused kernels never hold tokens x tokens. They need no dropout on a CPU, and sizes in eights on a GPU.
        if x.is_cuda and size % 8:
            projected = F.pad(projected, (0, -size % 8))
        query, key, value = projected.unbind()
        attended = F.scaled_dot_product_attention(query, key, value, scale=size**-0.5)
        return attended[..., :size].transpose(1, 2).flatten(2)


class Transformer(EEGModule):
    Settings = TransformerSettings
    settings: TransformerSettings

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        settings, shape = self.settings, self.shape
        planes, n_chans, n_times = shape.dims
        if settings.width % settings.heads:
            raise ModelError(
                f"model.heads: {settings.heads} does not divide model.width ({settings.width}). Choose one that does."
            )
        for name, value in (("kernel", settings.kernel), ("stride", settings.stride)):
            if value > n_times:
                raise ModelError(f"model.{name}: {value} is longer than a window. Use at most {n_times}.")
        padding = (settings.kernel - 1) // 2
        tokens = (n_times + 2 * padding - settings.kernel) // settings.stride + 1

        self.embedding = nn.Conv1d(planes * n_chans, settings.width, settings.kernel, settings.stride, padding)
        self.positions = nn.Parameter(0.02 * torch.randn(tokens, settings.width))
        self.encoder = nn.Sequential(*(EncoderBlock(settings) for _ in range(settings.depth)))
        self.head = nn.Sequential(
            Dropout(settings.dropout),
            nn.Linear(settings.width, settings.dense),
            nn.ReLU(),
            Dropout(settings.dropout),
            nn.Linear(settings.dense, shape.n_outputs),
        )

    def forward(self, x: Tensor) -> Tensor:
        x = self.embedding(x.flatten(1, 2)).transpose(1, 2).contiguous() + self.positions  # (batch, tokens, width)
        logits: Tensor = self.head(self.encoder(x).max(1).values)
        return logits
