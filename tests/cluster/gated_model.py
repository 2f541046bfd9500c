"""A user's model whose training waits on a node for as long as that node's home holds a file named `hold`."""

import json
import os
import time
from pathlib import Path

import torch
from gated_width import WIDTH
from torch import nn

import sweeps

if (Path.home() / "broken-card").exists():
    # As with too old a driver: a card is counted, and no kernel runs on it.
    torch.cuda.device_count = lambda: 1


class Gated(nn.Module):
    def __init__(self, n_chans, n_times, n_outputs):
        super().__init__()
        self.layers = nn.Sequential(nn.Flatten(), nn.Linear(n_chans * n_times, WIDTH), nn.Linear(WIDTH, n_outputs))

    def forward(self, x):
        home = Path.home()
        if self.training and (home / "hold").exists():
            seen = {"cards": os.environ.get("CUDA_VISIBLE_DEVICES"), "source": sweeps.__file__}
            (home / f"{os.getpid()}.partial").write_text(json.dumps(seen))
            (home / f"{os.getpid()}.partial").rename(home / f"{os.getpid()}.held")
            while (home / "hold").exists():
                time.sleep(0.1)
        return self.layers(x)
