"""A user's own dataset and models, written against release 0.1.0. They must keep working as they stand."""

import torch
from pytorch_lightning import LightningModule
from torch import nn

from datamodules import DataSettings, EEGDataModule, Recording


class Clinic(EEGDataModule):
    class Settings(DataSettings):
        visit: int = 1

    def __init__(self, settings):
        super().__init__(settings)
        self.pattern = f"*/*_v{settings.visit}.edf"

    def prepare_data(self):
        self.notes.append(f"Only visit {self.settings.visit} is used.")

    def recordings(self):
        files = sorted(self.settings.path.glob(self.pattern))
        return [Recording(path=file, subject=file.stem.split("_")[0], label=file.parent.name) for file in files]


class Net(nn.Module):
    def __init__(self, n_chans, n_outputs, width=16):
        super().__init__()
        self.conv = nn.Conv1d(n_chans, width, 25)
        self.output = nn.Linear(width, n_outputs)

    def forward(self, x):
        return self.output(self.conv(x).square().mean(2).log1p())


class LightningNet(LightningModule):
    def __init__(self, n_chans, n_times, n_outputs, sfreq, width=4):
        super().__init__()
        self.input_shape = (n_chans, n_times)
        self.conv = nn.Conv1d(n_chans, width, round(sfreq / 8))
        self.output = nn.Linear(width, n_outputs)

    def forward(self, x):
        assert x.shape[1:] == self.input_shape
        return self.output(self.conv(x).square().mean(2).log1p())

    def training_step(self, batch, batch_idx):
        x, classes = batch
        assert classes.dtype == torch.int64
        loss = nn.functional.cross_entropy(self(x), classes)
        self.log("own_loss", loss)
        return loss

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), lr=0.05)
