"""A convolution and its max pooling as one step, with a faster weight gradient on a CPU.

PyTorch's own gradient is slow for the two shapes that kernels over electrodes have: one sample long on few planes, and
taller than the map. Both become plain matrix products here. The result is the same except for rounding.
"""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

Pair = tuple[int, int]
"""Electrodes, then times."""

_MOST_PLANES = 8
_FEWEST_FILTERS = 16  # With fewer filters, the matrices are too narrow to multiply quickly.
_VALUES_IN_CACHE = 2**20


def convolve_and_pool(x: Tensor, conv: nn.Conv2d, pool: Pair) -> Tensor:
    """`F.max_pool2d(conv(x), pool)`, for a convolution with a stride of 1."""
    trains_in_float32 = conv.training and x.is_cpu and x.dtype == torch.float32 and not torch.is_autocast_enabled("cpu")
    if not trains_in_float32 or not (_is_thin(conv.weight) or _is_taller_than(x, conv.weight)):
        return F.max_pool2d(conv.forward(x), pool)
    pooled: Tensor = _ConvolveAndPool.apply(x, conv.weight, conv.padding, pool)  # type: ignore[no-untyped-call]
    # Max pooling commutes with adding the bias, so add it afterwards, when its gradient has fewer values to sum.
    return pooled if conv.bias is None else pooled + conv.bias[:, None, None]


def _is_thin(weight: Tensor) -> bool:
    filters, planes, _, times = weight.shape
    return times == 1 and planes <= _MOST_PLANES and filters >= _FEWEST_FILTERS


def _is_taller_than(x: Tensor, weight: Tensor) -> bool:
    return weight.shape[2] >= x.shape[2]


class _ConvolveAndPool(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor, padding: Pair, pool: Pair) -> Tensor:
        maps = F.conv2d(x, weight, padding=padding)
        pooled, places = F.max_pool2d_with_indices(maps, pool)
        ctx.save_for_backward(x, weight, places)
        ctx.padding, ctx.pool, ctx.map_size = padding, pool, maps.shape[2:]
        return pooled

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor, None, None]:
        x, weight, places = ctx.saved_tensors
        gradient = gradient.contiguous(memory_format=torch.channels_last)
        weight_gradient = _by_electrode if _is_thin(weight) else _by_pair_of_electrodes
        of_weight, of_x = torch.zeros_like(weight), []
        # Process a few windows at a time, so that the gradient of their maps stays in the CPU cache.
        count = max(1, _VALUES_IN_CACHE // (len(weight) * ctx.map_size.numel()))
        for start in range(0, len(x), count):
            some = slice(start, start + count)
            of_maps = F.max_unpool2d(gradient[some], places[some], ctx.pool, output_size=ctx.map_size)
            of_weight += weight_gradient(x[some], of_maps, ctx.padding)
            if ctx.needs_input_grad[0]:
                of_x.append(F.conv_transpose2d(of_maps, weight, padding=ctx.padding))
        return torch.cat(of_x) if of_x else None, of_weight, None, None


def _by_electrode(x: Tensor, of_maps: Tensor, padding: Pair) -> Tensor:
    """Compute the weight gradient for a kernel one sample long. The rows that it covers are contiguous in memory."""
    planes, (_, filters, electrodes, _) = x.shape[1], of_maps.shape
    rows = F.pad(x.transpose(1, 2), (0, 0, 0, 0, padding[0], padding[0])).contiguous()
    height = rows.shape[1] - electrodes + 1
    covered = rows.flatten(1, 2).unfold(1, height * planes, planes).mT  # (windows, electrodes, height x planes, times)
    total = x.new_zeros(electrodes, height * planes, filters)
    for window, of_window in zip(covered, of_maps.permute(0, 2, 3, 1), strict=True):
        total.baddbmm_(window, of_window)
    return total.sum(0).T.reshape(filters, height, planes, 1).transpose(1, 2)


def _by_pair_of_electrodes(x: Tensor, of_maps: Tensor, padding: Pair) -> Tensor:
    """Multiplies every electrode of the input with every one of the maps. A kernel's row is one diagonal of that."""
    _, planes, inputs, _ = x.shape
    _, filters, outputs, times = of_maps.shape
    shifted = F.pad(x, (padding[1], padding[1])).unfold(3, times, 1)  # (windows, planes, inputs, shifts, times)
    left = of_maps.permute(0, 3, 2, 1).flatten(2).flatten(0, 1)
    right = shifted.permute(0, 4, 2, 3, 1).flatten(2).flatten(0, 1)
    pairs = (left.T @ right).view(outputs, filters, inputs, -1, planes).permute(1, 4, 3, 0, 2)
    height = inputs + 2 * padding[0] - outputs + 1
    return torch.stack([pairs.diagonal(row - padding[0], 3, 4).sum(3) for row in range(height)], 2)
