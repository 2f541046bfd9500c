"""Resting EEG of adolescents with symptoms of schizophrenia and of controls: Gorbachevskaya and Borisov."""

from pydantic import PositiveFloat

from datamodules.base import EEGDataModule
from datamodules.errors import DataError
from datamodules.messages import require_folder
from datamodules.records import Orientation, Recording, Unit
from datamodules.settings import DataSettings

CHANNELS = ("F7", "F3", "F4", "F8", "T3", "C3", "Cz", "C4", "T4", "T5", "P3", "Pz", "P4", "T6", "O1", "O2")
FOLDERS = {"schizophrenia": ("sch",), "control": ("norm", "health")}
"""The prefixes of each group's folder name, which differs between copies of the dataset."""
SAME_PERSON = {"387-02w1": "387", "387-03w1": "387"}
"""These may be two subjects. Treating them as one costs little, whereas the opposite mistake would leak."""


class MoscowSchizophreniaSettings(DataSettings):
    positive: str | None = "schizophrenia"
    sfreq: PositiveFloat | None = 128.0
    channel_names: tuple[str, ...] | None = CHANNELS
    unit: Unit | None = "uV"
    orientation: Orientation | None = "channels_by_samples"


class MoscowSchizophrenia(EEGDataModule[MoscowSchizophreniaSettings]):
    """Adolescents with and without symptoms of schizophrenia (Gorbachevskaya and Borisov).

    It has 84 resting recordings. The labels are `schizophrenia` and `control`.

    Args:
        **keywords: The settings of the dataset `moscow_schizophrenia`, and the keywords of `EEGDataModule`.

    Example:
        from datamodules import MoscowSchizophrenia

        data = MoscowSchizophrenia(path="eeg/moscow", features="covariance", fold=0)
    """

    Settings = MoscowSchizophreniaSettings

    def recordings(self) -> list[Recording]:
        root = require_folder(self.settings.path, "a folder of .eea files for each group")
        recordings = []
        for label, beginnings in FOLDERS.items():
            folders = [folder for folder in root.iterdir() if folder.name.lower().startswith(beginnings)]
            files = sorted(file for folder in folders for file in folder.rglob("[!.]*.eea"))
            if not files:
                raise DataError(
                    f"data.path: {root} has no .eea files in a folder whose name starts with "
                    f"{' or '.join(beginnings)}. Unpack each group's archive into a folder of its own."
                )
            recordings += [
                Recording(path=file, subject=SAME_PERSON.get(file.stem, file.stem), label=label) for file in files
            ]
        return recordings
