"""Your own recordings, found by their paths."""

from datamodules.base import EEGDataModule
from datamodules.datasets.listings.folder import FolderListing, FolderSettings
from datamodules.records import Recording


class Folder(EEGDataModule[FolderSettings]):
    Settings = FolderSettings

    def recordings(self) -> list[Recording]:
        return FolderListing(self.settings, self.notes).recordings()
