"""Resting EEG of people with Alzheimer's disease and of controls: Vicchietti et al. (2023)."""

import hashlib
from pathlib import Path
from typing import Literal

from pydantic import PositiveFloat

from datamodules.base import EEGDataModule
from datamodules.errors import DataError
from datamodules.messages import require_folder, some
from datamodules.records import Recording, Unit
from datamodules.settings import DataSettings

GROUPS = {"AD": "dementia", "Healthy": "control"}
STATES = {"open": ("Eyes_open",), "closed": ("Eyes_closed",), "both": ("Eyes_open", "Eyes_closed")}
COPIES_OF_FP1_AND_FP2 = ("F1", "F2")


class AlzheimerFsuSettings(DataSettings):
    eyes: Literal["open", "closed", "both"] = "open"
    """Which recordings to read. Only those with open eyes have been tested."""

    positive: str | None = "dementia"
    sfreq: PositiveFloat | None = 128.0
    unit: Unit | None = "uV"


class AlzheimerFsu(EEGDataModule[AlzheimerFsuSettings]):
    """Resting EEG in Alzheimer's disease and in controls (Vicchietti et al. 2023).

    It has 87 distinct eyes-open recordings. The labels are `dementia` and `control`.

    Args:
        **keywords: The settings of the dataset `alzheimer_fsu`, and the keywords of `EEGDataModule`.

    Example:
        from datamodules import AlzheimerFsu

        data = AlzheimerFsu(path="eeg/alzheimer-fsu", window_seconds=2, fold=0)
    """

    Settings = AlzheimerFsuSettings

    def recordings(self) -> list[Recording]:
        root = require_folder(self.settings.path, "EEG_data")
        if (root / "EEG_data").is_dir():
            root /= "EEG_data"
        recordings = []
        originals: dict[tuple[str, str], str] = {}
        copies = []
        for group, label in GROUPS.items():
            for state in STATES[self.settings.eyes]:
                for folder in self._records(root / group / state):
                    # Both groups number their folders from 1, so the group is part of the subject's id.
                    subject = f"{group}-{folder.name}"
                    original = originals.setdefault((group, _digest(folder)), subject)
                    if original != subject:
                        copies.append(f"{subject} (of {original})")
                        continue
                    recordings.append(
                        Recording(path=folder, subject=subject, label=label, bad_channels=COPIES_OF_FP1_AND_FP2)
                    )
        if copies:
            self.notes.append(f"Left out {len(copies)} record(s) that duplicate other records: {some(copies)}.")
        return recordings

    def _records(self, folder: Path) -> list[Path]:
        records = [record for record in folder.glob("Paciente*") if record.is_dir()]
        if not records:
            raise DataError(
                f"data.path: {folder} has no Paciente folders, which data.eyes: {self.settings.eyes} needs. "
                "Unpack EEG_data from the OSF project 2v5md there."
            )
        return sorted(records, key=lambda record: (len(record.name), record.name))


def _digest(folder: Path) -> str:
    """Hash the record's content. If it cannot be read, return its path, so that the cohort's checks report it."""
    try:
        content = b"".join(file.read_bytes() for file in sorted(folder.glob("*.txt")))
    except OSError:
        content = b""
    return hashlib.sha256(content).hexdigest() if content else str(folder)
