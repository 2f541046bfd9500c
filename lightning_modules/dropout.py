"""Dropout that is fast on a CPU."""

import torch
from torch import Tensor, nn

_LEVELS = 2**16
_MIN_VALUES = 4096


class Dropout(nn.Dropout):
    """PyTorch generates one random number per value, serially. This splits each 64-bit random number into four."""

    def forward(self, input: Tensor) -> Tensor:
        n = input.numel()
        if not self.training or not self.p or not input.is_cpu or n < _MIN_VALUES:
            return super().forward(input)
        draws = torch.empty(-(-n // 4), dtype=torch.int64).random_(-(2**63), None).view(torch.int16)
        dropped = int(self.p * _LEVELS)
        # Laid out like the input, so that channels_last survives the product.
        keep = (draws >= dropped - _LEVELS // 2).as_strided(input.shape, torch.empty_like(input).stride())
        return input * keep.to(input.dtype).mul_(_LEVELS / (_LEVELS - dropped))
