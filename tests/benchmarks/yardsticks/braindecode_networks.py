"""Train the braindecode network that is named on each fold of windows.npz, and write probabilities.npy."""

import sys

import numpy as np
import torch
from braindecode import models

STEPS, BATCH_SIZE = 600, 32
SETTINGS = {
    # At its default momentum of 0.01 EEGNet's running statistics would not settle in so few steps.
    "EEGNet": ({"batch_norm_momentum": 0.1}, 0.01),
    "ShallowFBCSPNet": ({}, 0.001),
}


def train(name, x, y):
    arguments, lr = SETTINGS[name]
    network = getattr(models, name)(n_chans=x.shape[1], n_times=x.shape[2], n_outputs=2, **arguments)
    optimizer = torch.optim.Adam(network.parameters(), lr)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, STEPS)
    for batch in torch.randint(len(x), (STEPS, BATCH_SIZE)):
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(network(x[batch]), y[batch], 1 / y.bincount()).backward()
        optimizer.step()
        schedule.step()
    return network.eval()


def main():
    torch.manual_seed(0)
    stored = np.load("windows.npz")
    x, y, fold = (torch.from_numpy(stored[name]) for name in ("windows", "label", "fold"))
    probabilities = torch.zeros(len(x))
    for test in (fold == number for number in fold.unique()):
        scaled = (x - x[~test].mean((0, 2), keepdim=True)) / x[~test].std((0, 2), keepdim=True)
        network = train(sys.argv[1], scaled[~test], y[~test])
        with torch.no_grad():
            probabilities[test] = torch.cat([network(batch).softmax(1)[:, 1] for batch in scaled[test].split(256)])
    np.save("probabilities.npy", probabilities.numpy())


if __name__ == "__main__":
    main()
