"""The CNN with rectangular kernels of Kim (2021): blocks of convolution, pooling and ReLU, then dense layers."""

import re
from typing import Annotated, Any, ClassVar, Literal

import torch
import torch.nn.functional as F
from pydantic import BeforeValidator, Field, PositiveInt, ValidationInfo, field_validator
from torch import Tensor, nn

from eegsweep_settings import later_setting
from lightning_modules.base import EEGModule
from lightning_modules.dropout import Dropout
from lightning_modules.errors import ModelError
from lightning_modules.log_variance import LogVariance
from lightning_modules.pooled_convolution import convolve_and_pool
from lightning_modules.settings import Fraction, ModelSettings, Sizes, as_list
from lightning_modules.shape import Shape


def _rectangle(value: Any) -> str:
    match = re.fullmatch(r"\s*([1-9]\d*)\s*[xX]\s*([1-9]\d*)\s*", str(value))
    if not match:
        raise ValueError(f"{value!r} is not a size. Write time x electrodes, such as 1x11")
    return f"{match[1]}x{match[2]}"


def _sides(rectangle: str) -> tuple[int, int]:
    """Settings are written time x electrodes, as in the paper. Tensors have electrodes first."""
    times, electrodes = rectangle.split("x")
    return int(electrodes), int(times)


Rectangles = Annotated[tuple[Annotated[str, BeforeValidator(_rectangle)], ...], BeforeValidator(as_list)]


class RectCNNSettings(ModelSettings, validate_default=True):
    kind: str = "rect_cnn"
    depth: Annotated[PositiveInt, Field(le=64)] = 3
    """The number of blocks of convolution, pooling and ReLU."""
    kernels: Rectangles = ("1x11", "2x7", "3x5", "3x3")
    """The kernel size of each block, as time x electrodes. A kernel may overhang the window, but is refused from twice
    the window's size."""
    filters: Sizes = (64, 32, 64)
    """The number of filters in each block."""
    pooling: Rectangles = ("3x3", "2x2", "2x1")
    """The size of each block's max pooling, as time x electrodes. A first entry such as `8x3` makes the later layers
    cheaper. The second and third defaults are our choice, and keep five blocks valid on 6 electrodes or more."""
    dense: Sizes = (128,)
    """The sizes of the hidden dense layers. `[]` leaves them out."""
    dropout: Fraction = 0.5
    """The dropout probability after each hidden dense layer."""
    block_dropout: Fraction = 0.0
    """The dropout probability after each block."""
    norm: Literal["none", "batch"] = later_setting("none")
    """`batch` adds batch normalisation after each pooling, and after a log variance."""
    head: Literal["flatten", "log_variance"] = later_setting("flatten")
    """`flatten` passes the last maps to the dense layers. `log_variance` replaces the last pooling and ReLU: the
    electrodes of each map are mixed in `spatial_filters` ways, and the dense layers get the log variance of each
    mixture."""
    spatial_filters: PositiveInt = later_setting(16)
    """With `head: log_variance`, the number of mixtures of electrodes for each of the last maps."""

    @field_validator("kernels", "filters", "pooling")
    @classmethod
    def _one_for_each_block(cls, values: tuple[Any, ...], info: ValidationInfo) -> tuple[Any, ...]:
        if not values:
            raise ValueError("the list is empty. Give at least one entry")
        depth: int = info.data.get("depth", len(values))
        return (values + values[-1:] * depth)[:depth]

    @property
    def pooled_blocks(self) -> int:
        return self.depth if self.head == "flatten" else self.depth - 1


class Convolution(nn.Module):
    """With same padding."""

    def __init__(self, inputs: int, filters: int, kernel: tuple[int, int]) -> None:
        super().__init__()
        self.conv = nn.Conv2d(inputs, filters, kernel, padding=((kernel[0] - 1) // 2, (kernel[1] - 1) // 2))
        # An even kernel needs one more row or column at the far end.
        self.far_padding = (0, 1 - kernel[1] % 2, 0, 1 - kernel[0] % 2)

    def forward(self, x: Tensor) -> Tensor:
        return self.conv.forward(self.padded(x))

    def padded(self, x: Tensor) -> Tensor:
        return F.pad(x, self.far_padding) if any(self.far_padding) else x


class Block(Convolution):
    def __init__(
        self,
        inputs: int,
        filters: int,
        kernel: tuple[int, int],
        pool: tuple[int, int],
        dropout: float,
        norm: str = "none",
    ) -> None:
        super().__init__(inputs, filters, kernel)
        self.pool = pool
        self.norm = nn.BatchNorm2d(filters) if norm == "batch" else nn.Identity()
        self.dropout = Dropout(dropout)

    def forward(self, x: Tensor) -> Tensor:
        # Max pooling commutes with ReLU, so pool first and apply ReLU to fewer values.
        x = convolve_and_pool(self.padded(x), self.conv, self.pool)
        return self.dropout.forward(self.norm(x).relu_())


class _BatchNormOfAnySize(nn.BatchNorm1d):
    """Batch norm that uses its running statistics for a batch of one window, as may end an epoch."""

    def forward(self, input: Tensor) -> Tensor:
        if len(input) > 1:
            return super().forward(input)
        return F.batch_norm(input, self.running_mean, self.running_var, self.weight, self.bias, eps=self.eps)


class RectCNN(EEGModule):
    """A CNN with rectangular kernels (Kim 2021).

    `train.scaling: auto` means `global`.

    Args:
        **keywords: A DataModule's `shape`, the settings of the model `rect_cnn`, and those of `train`.

    Example:
        from datamodules import Simulated
        from lightning_modules import RectCNN

        data = Simulated(path="simulated", features="bands")
        model = RectCNN(**data.shape, depth=2, kernels=["1x11", "2x7"], filters=[8, 8])
    """

    Settings: ClassVar[type[ModelSettings]] = RectCNNSettings
    cpu_bfloat16 = True
    settings: RectCNNSettings

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        settings, shape = self.settings, self.shape
        _check_sizes(settings, shape)
        width, n_chans, n_times = shape.dims

        self.blocks = nn.Sequential()
        for block, pooling in enumerate(settings.pooling[: settings.pooled_blocks]):
            filters, pool = settings.filters[block], _sides(pooling)
            kernel = _sides(settings.kernels[block])
            self.blocks.append(Block(width, filters, kernel, pool, settings.block_dropout, settings.norm))
            width, n_chans, n_times = filters, n_chans // pool[0], n_times // pool[1]

        self.head = nn.Sequential()
        if settings.head == "log_variance":
            self.blocks.append(Convolution(width, settings.filters[-1], _sides(settings.kernels[-1])))
            self.head.append(LogVariance(settings.filters[-1], n_chans, settings.spatial_filters))
            width = settings.filters[-1] * settings.spatial_filters
            if settings.norm == "batch":
                self.head.append(_BatchNormOfAnySize(width))
        else:
            width *= n_chans * n_times
        for size in settings.dense:
            self.head.extend([nn.Linear(width, size), nn.ReLU(), Dropout(settings.dropout)])
            width = size
        self.head.append(nn.Linear(width, shape.n_outputs))

    def forward(self, x: Tensor) -> Tensor:
        x = x.to(memory_format=torch.channels_last)  # (batch, planes, n_chans, n_times)
        x = self.blocks(x)  # (batch, filters, pooled electrodes, pooled times)
        if self.settings.head == "flatten":
            x = x.permute(0, 2, 3, 1).flatten(1)  # in the order of memory
        logits: Tensor = self.head(x)
        return logits


def _check_sizes(settings: RectCNNSettings, shape: Shape) -> None:
    _, n_chans, n_times = shape.dims
    for kernel in settings.kernels:
        electrodes, times = _sides(kernel)
        # With same padding a kernel may be larger than the input, but not so large that its outer weights are unused.
        if electrodes >= 2 * n_chans or times >= 2 * n_times:
            raise ModelError(
                f"model.kernels: {kernel} (time x electrodes) cannot fit windows of {n_times} samples and {n_chans} "
                f"electrodes. Use at most {2 * n_times - 1}x{2 * n_chans - 1}."
            )
    for block, pooling in enumerate(settings.pooling[: settings.pooled_blocks], start=1):
        electrodes, times = _sides(pooling)
        if electrodes > n_chans or times > n_times:
            shallower = f", or lower model.depth from {settings.depth} to {block - 1}" if block > 1 else ""
            raise ModelError(
                f"model.pooling: {pooling} (time x electrodes) cannot fit block {block}, which receives "
                f"{n_times}x{n_chans}. Pool less{shallower}."
            )
        n_chans, n_times = n_chans // electrodes, n_times // times
