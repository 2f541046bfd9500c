"""The DataModules of the general layouts. Each takes its recordings from its file in `listings`."""

from datamodules.base import EEGDataModule
from datamodules.datasets.listings.bids import BidsListing, BidsSettings
from datamodules.datasets.listings.folder import FolderListing, FolderSettings
from datamodules.datasets.listings.manifest import ManifestListing, ManifestSettings
from datamodules.datasets.listings.table import TableListing, TableSettings
from datamodules.records import Recording


class Manifest(EEGDataModule[ManifestSettings]):
    """Your own recordings, listed in a table."""

    Settings = ManifestSettings

    def recordings(self) -> list[Recording]:
        return ManifestListing(self.settings, self.notes).recordings()


class Folder(EEGDataModule[FolderSettings]):
    """Your own recordings, found by their paths."""

    Settings = FolderSettings

    def recordings(self) -> list[Recording]:
        return FolderListing(self.settings, self.notes).recordings()


class Bids(EEGDataModule[BidsSettings]):
    """A BIDS dataset."""

    Settings = BidsSettings

    def recordings(self) -> list[Recording]:
        return BidsListing(self.settings, self.notes).recordings()


class Table(EEGDataModule[TableSettings]):
    """Many people's samples in one table, or in several."""

    Settings = TableSettings

    def recordings(self) -> list[Recording]:
        return TableListing(self.settings, self.notes).recordings()
