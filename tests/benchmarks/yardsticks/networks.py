"""eegsweep's `rect_cnn` and `stft_cnn` at their defaults, from PyTorch's own layers."""

import torch
from torch import nn

KERNELS, POOLS = [(11, 1), (7, 2), (5, 3)], [(3, 3), (2, 2), (1, 2)]  # electrodes, time


def rect_cnn(config, dims, pool_first=False):
    """Pooling before the ReLU gives the same function for less work. The paper has it after."""
    layers, width = [], dims[0]
    for filters, kernel, pool in zip(config["filters"], KERNELS, POOLS, strict=True):
        after = [nn.MaxPool2d(pool), nn.ReLU(inplace=True)] if pool_first else [nn.ReLU(), nn.MaxPool2d(pool)]
        layers += [nn.Conv2d(width, filters, kernel, padding="same"), *after]
        width = filters
    features = nn.Sequential(*layers)(torch.zeros(1, *dims)).numel()
    return nn.Sequential(*layers, nn.Flatten(), nn.Linear(features, 128), nn.ReLU(), nn.Dropout(0.5), nn.Linear(128, 2))


def stft_cnn(config, dims):
    return nn.Sequential(
        nn.Flatten(1, 2),
        nn.Conv1d(dims[0] * dims[1], config["filters"], config["length"]),
        nn.AdaptiveMaxPool1d(1),
        nn.Flatten(),
        nn.Sigmoid(),
        nn.Linear(config["filters"], 40),
        nn.ReLU(),
        nn.Dropout(0.5),
        nn.Linear(40, 2),
    )


NETWORKS = {"rect_cnn": rect_cnn, "stft_cnn": stft_cnn}
