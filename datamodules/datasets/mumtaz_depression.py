"""Resting EEG of people with major depressive disorder and of controls: Mumtaz (2016)."""

import re
from typing import Literal

from datamodules.base import EEGDataModule
from datamodules.errors import DataError
from datamodules.messages import require_folder, some
from datamodules.records import Recording
from datamodules.settings import DataSettings

GROUPS = {"MDD": "depression", "H": "control"}
STATES = {"open": ("EO",), "closed": ("EC",), "both": ("EO", "EC")}
# Some names have two spaces, or a download's number in front.
NAME = re.compile(r"(?:\d+_)?(?P<group>H|MDD) +(?P<person>S\d+) +(?P<state>EO|EC|TASK)")


class MumtazDepressionSettings(DataSettings):
    eyes: Literal["open", "closed", "both"] = "both"
    """Which resting recordings to read. The recordings of the task are always left out."""

    positive: str | None = "depression"


class MumtazDepression(EEGDataModule[MumtazDepressionSettings]):
    """Resting EEG of adults with major depression and of controls (Mumtaz 2016).

    The labels are `depression` and `control`.

    Args:
        **keywords: The settings of the dataset `mumtaz_depression`, and the keywords of `EEGDataModule`.

    Example:
        from datamodules import MumtazDepression

        data = MumtazDepression(path="eeg/mumtaz", eyes="closed", fold=0)
    """

    Settings = MumtazDepressionSettings

    def recordings(self) -> list[Recording]:
        root = require_folder(self.settings.path, "H S1 EC.edf, MDD S1 EC.edf and so on")
        recordings, others = [], []
        for file in sorted(root.glob("[!.]*.edf")):
            name = NAME.fullmatch(file.stem)
            if name is None or name["state"] == "TASK":
                others.append(file.name)
            elif name["state"] in STATES[self.settings.eyes]:
                # Both groups number their subjects from 1.
                subject = f"{name['group']}-{name['person']}"
                recordings.append(Recording(path=file, subject=subject, label=GROUPS[name["group"]]))
        if not recordings:
            raise DataError(f"data.path: {root} has no files such as H S1 EC.edf. Unpack figshare's 4244171 there.")
        if others:
            self.notes.append(f"Left out {len(others)} file(s) that are not recordings at rest: {some(others)}.")
        return recordings
