"""One-second epochs of one channel, clean or during a cued movement: Nabiyouni and Williamson."""

from pydantic import PositiveFloat

from datamodules.base import EEGDataModule
from datamodules.errors import DataError
from datamodules.messages import require_folder, some
from datamodules.records import Orientation, Recording, Unit
from datamodules.settings import DataSettings, Task

MOVEMENTS = ("blink", "eye_left", "eye_up", "eyebrow", "head", "jaw_cln", "jaw_mov")
GRADES = {"none": "good"} | dict.fromkeys(MOVEMENTS, "artifact")


class CuedArtifactsSettings(DataSettings):
    task: Task | None = "screen"
    positive: str | None = "good"
    window_seconds: PositiveFloat = 1.0
    resample_hz: PositiveFloat | None = 256.0
    sfreq: PositiveFloat | None = 1000.0
    channel_names: tuple[str, ...] | None = ("EEG",)
    unit: Unit | None = "uV"
    orientation: Orientation | None = "channels_by_samples"


class CuedArtifacts(EEGDataModule[CuedArtifactsSettings]):
    """Clean epochs and epochs with a cued movement (Nabiyouni and Williamson).

    It has 1,497 one-second epochs of one channel from 10 subjects. The labels are `good` and `artifact`.

    Args:
        **keywords: The settings of the dataset `cued_artifacts`, and the keywords of `EEGDataModule`.

    Example:
        from datamodules import CuedArtifacts

        data = CuedArtifacts(path="eeg/cued-artifacts", features="quantized", fold=0)
    """

    Settings = CuedArtifactsSettings

    def recordings(self) -> list[Recording]:
        root = require_folder(self.settings.path, "Subj_1, Subj_2 and so on")
        recordings = []
        others = []
        for file in sorted(root.glob("Subj_*/[!.]*.txt")):
            if grade := GRADES.get(file.stem.rpartition("_")[0]):
                recordings.append(Recording(path=file, subject=file.parent.name, label=grade, epoch_seconds=1.0))
            else:
                others.append(file.relative_to(root))
        if not recordings:
            raise DataError(f"data.path: {root} has no files such as Subj_1/none_1.txt. Name the folder above Subj_1.")
        if others:
            self.notes.append(f"Left out {len(others)} file(s) of no known class: {some(others)}.")
        return recordings
