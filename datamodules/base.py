"""The LightningDataModule that every dataset builds on."""

from typing import Generic, TypeVar

from pytorch_lightning import LightningDataModule

from datamodules.preparation.batches import Batches
from datamodules.records import Recording
from datamodules.settings import DataSettings

SettingsT = TypeVar("SettingsT", bound=DataSettings)


class EEGDataModule(LightningDataModule, Generic[SettingsT]):
    """A dataset lists its recordings. Reading, windows, features and folds are the same for all of them."""

    Settings: type[DataSettings] = DataSettings

    def __init__(self, settings: SettingsT) -> None:
        super().__init__()
        self.settings = settings
        self.notes: list[str] = []
        """What the user should be told about the listing, such as files that it left out."""
        self._batches: dict[str, Batches] = {}

    def recordings(self) -> list[Recording]:
        """List the recordings, in an order that does not depend on the file system."""
        raise NotImplementedError(f"{type(self).__name__} must define recordings()")

    def serve(self, **batches: Batches) -> None:
        """Serve one fold's `train`, `validation` and `test` windows."""
        self._batches = batches

    def train_dataloader(self) -> Batches:
        return self._batches["train"]

    def val_dataloader(self) -> Batches:
        return self._batches["validation"]

    def test_dataloader(self) -> Batches:
        return self._batches["test"]
