"""EEG of children with ADHD and of controls: Nasrabadi, Allahverdy, Samavati and Mohammadi (2020)."""

from typing import Literal

from pydantic import PositiveFloat

from datamodules.base import EEGDataModule
from datamodules.errors import DataError
from datamodules.messages import require_folder
from datamodules.records import Orientation, Recording, Unit
from datamodules.settings import DataSettings

# The publisher's page and its .ced file give other orders. Only this one fits the correlations between the columns.
CHANNELS = (
    *("Fp1", "Fp2", "F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"),
    *("F7", "F8", "T7", "T8", "P7", "P8", "Fz", "Cz", "Pz"),
)
GROUPS = {"ADHD": "adhd", "Control": "control"}
PARTS = {"set1": ("part1",), "set2": ("part2",), "both": ("part1", "part2")}


class AdhdChildrenSettings(DataSettings):
    sets: Literal["set1", "set2", "both"] = "both"
    """Which of the two published parts to read."""

    positive: str | None = "adhd"
    sfreq: PositiveFloat | None = 128.0
    channel_names: tuple[str, ...] | None = CHANNELS
    unit: Unit | None = "uV"
    orientation: Orientation | None = "samples_by_channels"


class AdhdChildren(EEGDataModule[AdhdChildrenSettings]):
    """121 children with and without ADHD (Nasrabadi et al. 2020).

    The labels are `adhd` and `control`.

    Args:
        **keywords: The settings of the dataset `adhd_children`, and the keywords of `EEGDataModule`.

    Example:
        from datamodules import AdhdChildren

        data = AdhdChildren(path="eeg/adhd", sets="set1", window_seconds=4, fold=0)
    """

    Settings = AdhdChildrenSettings

    def recordings(self) -> list[Recording]:
        root = require_folder(self.settings.path, "ADHD_part1, ADHD_part2, Control_part1 and Control_part2")
        recordings = []
        for group, label in GROUPS.items():
            for part in PARTS[self.settings.sets]:
                # Archives unpack with or without a second folder of the same name.
                files = sorted((root / f"{group}_{part}").rglob("v*.mat"))
                if not files:
                    raise DataError(
                        f"data.path: {root} has no .mat files in {group}_{part}, which data.sets: "
                        f"{self.settings.sets} needs. Unpack the files from doi:10.21227/rzfh-zn36 there, "
                        "or choose the part that you have with data.sets: set1 or set2."
                    )
                recordings += [Recording(path=file, subject=file.stem, label=label) for file in files]
        return recordings
