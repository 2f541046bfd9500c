"""The DataModules of the general layouts. Each takes its recordings from its file in `listings`."""

from datamodules.base import EEGDataModule
from datamodules.datasets.listings.bids import BidsListing, BidsSettings
from datamodules.datasets.listings.folder import FolderListing, FolderSettings
from datamodules.datasets.listings.manifest import ManifestListing, ManifestSettings
from datamodules.datasets.listings.table import TableListing, TableSettings
from datamodules.records import Recording


class Manifest(EEGDataModule[ManifestSettings]):
    """Your own recordings, listed in a CSV, TSV or xlsx table.

    Args:
        **keywords: The settings of the dataset `manifest`, and the keywords of `EEGDataModule`.

    Example:
        from datamodules import Manifest

        data = Manifest(path="eeg/manifest.csv", features="band_power", fold=0)
    """

    Settings = ManifestSettings

    def recordings(self) -> list[Recording]:
        return ManifestListing(self.settings, self.notes).recordings()


class Folder(EEGDataModule[FolderSettings]):
    """Your own recordings, labelled by their paths or by a table.

    Args:
        **keywords: The settings of the dataset `folder`, and the keywords of `EEGDataModule`.

    Example:
        from datamodules import Folder

        data = Folder(path="eeg", pattern="{label}/{subject}_*.edf", fold=0)
    """

    Settings = FolderSettings

    def recordings(self) -> list[Recording]:
        return FolderListing(self.settings, self.notes).recordings()


class Bids(EEGDataModule[BidsSettings]):
    """A BIDS dataset, labelled by a column of `participants.tsv` or by its events.

    Args:
        **keywords: The settings of the dataset `bids`, and the keywords of `EEGDataModule`.

    Example:
        from datamodules import Bids

        data = Bids(path="ds004504", label_column="Group", labels={"F": None}, fold=0)
    """

    Settings = BidsSettings

    def recordings(self) -> list[Recording]:
        return BidsListing(self.settings, self.notes).recordings()


class Table(EEGDataModule[TableSettings]):
    """The samples of many subjects in one wide or long table, or in a folder of such tables.

    Args:
        **keywords: The settings of the dataset `table`, and the keywords of `EEGDataModule`.

    Example:
        from datamodules import Table

        data = Table(path="eeg.csv", subject_column="ID", label_column="Class", sfreq=128, unit="uV", fold=0)
    """

    Settings = TableSettings

    def recordings(self) -> list[Recording]:
        return TableListing(self.settings, self.notes).recordings()
