"""Many people's samples in one table, or in several."""

from datamodules.base import EEGDataModule
from datamodules.datasets.listings.table import TableListing, TableSettings
from datamodules.records import Recording


class Table(EEGDataModule[TableSettings]):
    Settings = TableSettings

    def recordings(self) -> list[Recording]:
        return TableListing(self.settings, self.notes).recordings()
