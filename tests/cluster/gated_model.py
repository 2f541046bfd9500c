"""A user's model that files in a node's home can steer.

While there is a `hold`, training waits; a number in it lets each process train that many folds first. While there is a
`slow`, a step takes a second.
"""

import json
import os
import time
from contextlib import suppress
from pathlib import Path

import torch
from gated_width import WIDTH
from torch import nn

import sweeps

if (Path.home() / "broken-gpu").exists():
    # As with too old a driver: a GPU is counted, and no kernel runs on it.
    torch.cuda.device_count = lambda: 1


class Gated(nn.Module):
    folds_begun = 0

    def __init__(self, n_chans, n_times, n_outputs):
        super().__init__()
        self.layers = nn.Sequential(nn.Flatten(), nn.Linear(n_chans * n_times, WIDTH), nn.Linear(WIDTH, n_outputs))
        self.begun = False

    def forward(self, x):
        if self.training:
            self._obey(Path.home())
        return self.layers(x)

    def _obey(self, home):
        if not self.begun:
            self.begun = True
            Gated.folds_begun += 1
        if _must_wait(home):
            seen = {"gpus": os.environ.get("CUDA_VISIBLE_DEVICES"), "source": sweeps.__file__, "pid": os.getpid()}
            (home / f"{os.getpid()}.partial").write_text(json.dumps(seen))
            (home / f"{os.getpid()}.partial").rename(home / f"{os.getpid()}.held")
            while _must_wait(home):
                time.sleep(0.1)
        if (home / "slow").exists():
            time.sleep(1)


def _must_wait(home):
    with suppress(FileNotFoundError):
        return Gated.folds_begun > int((home / "hold").read_text() or 0)
    return False
