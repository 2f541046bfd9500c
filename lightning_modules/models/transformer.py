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
    """The kernel length of the embedding, in samples."""
    stride: PositiveInt = 1
    """The stride of the embedding, in samples. The time that attention takes falls with the square of the stride."""
    width: PositiveInt = 64
    """The size of a token's embedding."""
    heads: PositiveInt = 4
    """The number of attention heads. It must divide `width`."""
    depth: PositiveInt = 4
    """The number of encoder blocks."""
    feedforward: PositiveInt = 128
    """The hidden size of each block's feed-forward layer."""
    dense: PositiveInt = 32
    """The hidden size of the output head."""
    dropout: Fraction = 0.1
    """The dropout probability."""
    residual: Literal["input", "attention"] = "input"
    """Where a block's second residual connection starts: at the block's `input`, as in the author's code, or after
    `attention`, as is usual."""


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
        # The fused kernels avoid storing the tokens x tokens matrix. They require no dropout on a CPU, and a head size
        # that is a multiple of 8 on a GPU.
        if x.is_cuda and size % 8:
            projected = F.pad(projected, (0, -size % 8))
        query, key, value = projected.unbind()
        attended = F.scaled_dot_product_attention(query, key, value, scale=size**-0.5)
        return attended[..., :size].transpose(1, 2).flatten(2)


class Transformer(EEGModule):
    """A transformer on a convolutional embedding, as in the ADHD-EEG-ViT project.

    `train.scaling: auto` means `global`.

    Args:
        **keywords: A DataModule's `shape`, the settings of the model `transformer`, and those of `train`.

    Example:
        from datamodules import Simulated
        from lightning_modules import Transformer

        data = Simulated(path="simulated", features="raw")
        model = Transformer(**data.shape, stride=4, depth=2)
    """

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
