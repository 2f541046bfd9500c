"""The recurrent CNN of Yoo (2018): convolutions over each second's scalp grid, then a bidirectional GRU."""

from typing import Annotated, Any, Literal

import torch
import torch.nn.functional as F
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from lightning_modules.base import EEGModule
from lightning_modules.dropout import Dropout
from lightning_modules.errors import ModelError
from lightning_modules.settings import Fraction, ModelSettings, Scaling, Sizes


class RecurrentCNNSettings(ModelSettings):
    kind: str = "rcnn"
    heights: Annotated[Sizes, Field(min_length=1)] = (2, 3, 4)
    """The heights of the parallel convolutions. Each spans this many rows of one column of the grid, and all frequency
    bins."""
    filters: PositiveInt = 32
    """The number of filters for each height. The default is our choice."""
    pooling: Literal["max", "none"] = "max"
    """`max` takes the maximum over the scalp. With `none`, the GRU sees each position separately. The default is our
    choice."""
    gru_size: PositiveInt = 64
    """The size of the state of the bidirectional GRU. The default is our choice."""
    depth: PositiveInt = 1
    """The number of GRU layers. The default is our choice."""
    dropout: Fraction = 0.3
    """The dropout probability before each GRU layer and before the output."""
    recurrent_dropout: Fraction = 0.3
    """The dropout probability of the state that feeds the gates. One mask is used for a whole window."""


class BidirectionalGRU(nn.Module):
    """PyTorch's GRU equations, with dropout on the state that feeds the gates: one mask for a whole sequence.

    Both directions advance together, as a batch of two matrix products.
    """

    def __init__(self, inputs: int, size: int, recurrent_dropout: float) -> None:
        super().__init__()
        self.size, self.recurrent_dropout = size, recurrent_dropout
        self.input_weight = nn.Parameter(torch.empty(2, inputs, 3 * size))
        self.state_weight = nn.Parameter(torch.empty(2, size, 3 * size))
        self.input_bias = nn.Parameter(torch.empty(2, 1, 3 * size))
        self.state_bias = nn.Parameter(torch.empty(2, 1, 3 * size))
        for weight in self.parameters():
            nn.init.uniform_(weight, -(size**-0.5), size**-0.5)

    def forward(self, x: Tensor) -> Tensor:
        """(seconds, batch, inputs) to (seconds, batch, 2 * size)."""
        both = torch.stack([x, x.flip(0)]).flatten(1, 2)
        drives = torch.baddbmm(self.input_bias, both, self.input_weight).unflatten(1, x.shape[:2])
        state = drives.new_zeros(2, x.shape[1], self.size)
        mask = F.dropout(torch.ones_like(state), self.recurrent_dropout, self.training)
        parts = [2 * self.size, self.size]
        states = []
        for drive in drives.unbind(1):
            gate_drive, new_drive = drive.split(parts, dim=2)
            gate_echo, new_echo = torch.baddbmm(self.state_bias, state * mask, self.state_weight).split(parts, dim=2)
            reset, keep = (gate_drive + gate_echo).sigmoid().chunk(2, dim=2)
            new = (new_drive + reset * new_echo).tanh()
            state = new + keep * (state - new)
            states.append(state)
        forwards, backwards = torch.stack(states, dim=1).unbind()
        return torch.cat([forwards, backwards.flip(0)], dim=2)


class RecurrentCNN(EEGModule):
    """A recurrent CNN on a scalp grid of spectra (Yoo 2018).

    `train.scaling: auto` means `channel`.

    Args:
        **keywords: A DataModule's `shape`, the settings of the model `rcnn`, and those of `train`.

    Example:
        from datamodules import Simulated
        from lightning_modules import RecurrentCNN

        data = Simulated(path="simulated-19", n_channels=19, subjects=10, features="grid")
        model = RecurrentCNN(**data.shape, gru_size=32)
    """

    Settings = RecurrentCNNSettings
    cpu_bfloat16 = True
    settings: RecurrentCNNSettings

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        settings, shape = self.settings, self.shape
        _, rows, columns, bins = shape.dims
        if max(settings.heights) > rows:
            raise ModelError(f"model.heights: {max(settings.heights)} is taller than the grid. Use at most {rows}.")
        self.pooled = settings.pooling == "max"
        self.convs = nn.ModuleList(nn.Conv2d(bins, settings.filters, (height, 1)) for height in settings.heights)
        places = sum(1 if self.pooled else (rows - height + 1) * columns for height in settings.heights)

        self.recurrent = nn.Sequential()
        width = places * settings.filters
        for _ in range(settings.depth):
            self.recurrent.append(Dropout(settings.dropout))
            self.recurrent.append(BidirectionalGRU(width, settings.gru_size, settings.recurrent_dropout))
            width = 2 * settings.gru_size
        self.head = nn.Sequential(Dropout(settings.dropout), nn.Linear(width, shape.n_outputs))

    def usual_scaling(self) -> Scaling:
        return "channel"

    def forward(self, x: Tensor) -> Tensor:
        grids = x.flatten(0, 1).permute(0, 3, 1, 2)  # (batch * seconds, bins, rows, columns), channels last
        maps = [conv(grids) for conv in self.convs]
        if self.pooled:
            maps = [F.max_pool2d(found, found.shape[2:]) for found in maps]
        features = torch.cat([found.flatten(1) for found in maps], dim=1).relu()
        states = self.recurrent(features.unflatten(0, x.shape[:2]).transpose(0, 1))  # (seconds, batch, 2 * gru_size)
        logits: Tensor = self.head(states.mean(0))
        return logits
