"""The baseline runs of PhysioNet's EEG Motor Movement/Imagery Dataset: Schalk et al. (2004)."""

from typing import Literal

from datamodules.base import EEGDataModule
from datamodules.errors import DataError
from datamodules.messages import require_folder
from datamodules.records import Recording
from datamodules.settings import DataSettings

RUNS = {"open": "1", "closed": "2", "both": "[12]"}
PUBLISHED_SUBJECTS = 109


class Bci2000RestSettings(DataSettings):
    eyes: Literal["open", "closed", "both"] = "open"
    """Which runs to read: `open` is run R01, and `closed` is run R02."""


class Bci2000Rest(EEGDataModule[Bci2000RestSettings]):
    """The resting runs of 109 volunteers (Schalk et al. 2004).

    Every subject is labelled `control`, so this dataset is meant as a source of `joined`.

    Args:
        **keywords: The settings of the dataset `bci2000_rest`, and the keywords of `EEGDataModule`.

    Example:
        from datamodules import Bci2000Rest

        data = Bci2000Rest(path="eeg/bci2000-rest", eyes="closed")
    """

    Settings = Bci2000RestSettings

    def recordings(self) -> list[Recording]:
        root = require_folder(self.settings.path, "S001, S002 and so on")
        pattern = f"S???/S???R0{RUNS[self.settings.eyes]}.edf"
        files = sorted(root.glob(pattern))
        if not files:
            raise DataError(f"data.path: {root} has no files {pattern}. Get them with `eegsweep fetch bci2000_rest`.")
        if (subjects := len({file.parent for file in files})) < PUBLISHED_SUBJECTS:
            self.notes.append(f"Found {subjects} of the {PUBLISHED_SUBJECTS} BCI2000 subjects.")
        return [Recording(path=file, subject=file.parent.name, label="control") for file in files]
