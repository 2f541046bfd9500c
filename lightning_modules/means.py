"""The mean of a quantity over an epoch's windows, on all ranks."""

import torch
from torch import Tensor
from torchmetrics import Metric


class EpochMean(Metric):
    """A weighted mean. torchmetrics' own either synchronises the GPU each step to check for NaN, or ignores weights."""

    full_state_update = False
    total: Tensor
    count: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.add_state("total", torch.tensor(0.0), dist_reduce_fx="sum")
        self.add_state("count", torch.tensor(0.0), dist_reduce_fx="sum")

    def update(self, total: Tensor | float, count: Tensor | float) -> None:
        self.total += total
        self.count += count

    def compute(self) -> Tensor:
        return self.total / self.count.clamp_min(1)
