"""A BIDS dataset."""

from datamodules.base import EEGDataModule
from datamodules.datasets.listings.bids import BidsListing, BidsSettings
from datamodules.records import Recording


class Bids(EEGDataModule[BidsSettings]):
    Settings = BidsSettings

    def recordings(self) -> list[Recording]:
        return BidsListing(self.settings, self.notes).recordings()
