import pytest
import pytorch_lightning as pl
import torch
import torch.nn.functional as F
from sklearn.metrics import r2_score

from lightning_modules.settings import TrainSettings
from lightning_modules.shape import Shape
from lightning_modules.table import MODELS, model_class
from lightning_modules.training import build, fit, predict

DIMS = {"signal": (2, 8, 64), "spectrogram": (2, 10, 24), "vector": (12,), "grid": (4, 4, 5, 6), "epoch": (2, 16)}
SMALL = {
    "rect_cnn": {"filters": 8, "dense": 16},
    "square_cnn": {"filters": 8, "dense": 16},
    "transformer": {"width": 16, "depth": 1, "kernel": 8, "stride": 8},
    "eegnet": {"kernel": 16},
    "forest": {"trees": 15},
    "rcnn": {"filters": 8, "gru_size": 8},
    "perceptron": {"warm_epochs": 1},
}


class Batches:
    def __init__(self, x, targets):
        self.x, self.targets = x, targets

    def __len__(self):
        return -(-len(self.x) // 16)

    def __iter__(self):
        return ((x.clone(), targets) for x, targets in zip(self.x.split(16), self.targets.split(16), strict=True))


class Planted(pl.LightningDataModule):
    """Noise, with a pattern whose strength gives the class or the value. The last training batch holds one window."""

    def __init__(self, layout, n_outputs=2, task="classify"):
        super().__init__()
        self.shape = Shape(layout, DIMS[layout], n_outputs if task == "classify" else 1, 64.0, n_parts=2, task=task)
        generator = torch.Generator().manual_seed(0)
        y = torch.arange(145) % n_outputs if task == "classify" else torch.arange(145) % 7 / 3
        pattern = (0.5 + torch.sin(0.8 * torch.arange(DIMS[layout][-1]))).expand(DIMS[layout])
        x = torch.randn(145, *DIMS[layout], generator=generator) + 2 * torch.stack([label * pattern for label in y])
        targets = F.one_hot(y, n_outputs).float() if task == "classify" else 1000 + 50 * y[:, None]
        self.train, self.test = Batches(x[:97], targets[:97]), Batches(x[97:], targets[97:])

    def train_dataloader(self):
        return self.train

    def val_dataloader(self):
        return self.test

    def test_dataloader(self):
        return self.test

    predict_dataloader = test_dataloader

    def fit(self, module, *, seed=0, device="cpu", **options):
        return fit(module, self, device=device, seed=seed, **options)

    def predict(self, module, device="cpu"):
        return predict(module, self.test.x.split(16), device)

    def accuracy(self, module, device="cpu"):
        return (self.predict(module, device).argmax(1) == self.test.targets.argmax(1).numpy()).mean()

    def r2(self, module):
        return r2_score(self.test.targets, self.predict(module))


@pytest.fixture(autouse=True)
def one_thread():
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(threads)


@pytest.fixture
def planted():
    return Planted


@pytest.fixture
def small():
    """Makes a small model of a kind, and data that it can learn."""

    def make(kind, *, model=None, seed=0, n_outputs=2, task="classify", **train):
        data = Planted(MODELS[kind].layouts[0], n_outputs, task)
        settings = model_class(kind).Settings(**SMALL.get(kind, {}) | (model or {}))
        return build(settings, TrainSettings(**{"epochs": 2, "lr": 0.01} | train), data.shape, seed=seed), data

    return make
