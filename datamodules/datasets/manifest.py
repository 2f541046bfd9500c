"""Your own recordings, listed in a table."""

from datamodules.base import EEGDataModule
from datamodules.datasets.listings.manifest import ManifestListing, ManifestSettings
from datamodules.records import Recording


class Manifest(EEGDataModule[ManifestSettings]):
    Settings = ManifestSettings

    def recordings(self) -> list[Recording]:
        return ManifestListing(self.settings, self.notes).recordings()
