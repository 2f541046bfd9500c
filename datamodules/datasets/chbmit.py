"""The CHB-MIT Scalp EEG Database, as PhysioNet lays it out: Shoeb (2009)."""

from pathlib import Path
from typing import Literal

from pydantic import PositiveFloat

from datamodules.base import EEGDataModule
from datamodules.datasets.chbmit_summary import Seizure, parse_summary
from datamodules.datasets.events import length_seconds, within_recording
from datamodules.errors import DataError
from datamodules.messages import refuse, require_folder, some
from datamodules.readers.text import read_text
from datamodules.records import Recording
from datamodules.settings import DataSettings, Task

BIPOLAR_CHANNELS = (
    *("Fp1-F7", "F7-T7", "T7-P7", "P7-O1", "Fp1-F3", "F3-C3", "C3-P3", "P3-O1", "Fz-Cz", "Cz-Pz"),
    *("Fp2-F4", "F4-C4", "C4-P4", "P4-O2", "Fp2-F8", "F8-T8", "T8-P8", "P8-O2"),
)
SAME_PERSON = {"chb21": "chb01"}
# The summaries of all the other cases also list their seizure-free files.
LISTS_ONLY_SEIZURES = "chb24"


class ChbMitSettings(DataSettings):
    cases: tuple[str, ...] = ()
    """The cases to read, such as `[chb01, chb02]`. By default all cases in the folder are read."""
    unlisted_files: Literal["seizure_free", "leave_out"] = "seizure_free"
    """Whether the ten files of chb24 that its summary omits count as free of seizures, or are left out."""

    task: Task | None = "events"
    positive: str | None = "seizure"
    channels: tuple[str, ...] | Literal["common"] | None = BIPOLAR_CHANNELS
    window_seconds: PositiveFloat = 30.0


class ChbMit(EEGDataModule[ChbMitSettings]):
    """The CHB-MIT scalp EEG database, with 198 seizures in 23 subjects (Shoeb 2009).

    Its events are labelled `seizure`.

    Args:
        **keywords: The settings of the dataset `chbmit`, and the keywords of `EEGDataModule`.

    Example:
        from datamodules import ChbMit

        data = ChbMit(path="eeg/chbmit", features="grid", balance="undersample", fold=0)
    """

    Settings = ChbMitSettings

    def recordings(self) -> list[Recording]:
        problems: list[str] = []
        listed: dict[Path, tuple[Seizure, ...]] = {}
        cases = self._cases()
        for case in cases:
            summary = case / f"{case.name}-summary.txt"
            try:
                if summary.is_file():
                    files = parse_summary(read_text(summary, self.settings.encoding), summary.name)
                    listed |= {case / name: seizures for name, seizures in files.items()}
            except DataError as error:
                problems.append(str(error))
        present = [file for case in cases for file in sorted(case.glob("chb*.edf"))]
        absent = sorted(listed.keys() - present)
        listed |= self._unlisted([file for file in present if file not in listed])
        recordings = [self._recording(file, listed[file], problems) for file in present if file in listed]
        refuse(problems)

        if not recordings:
            raise DataError(
                f"data.path: {self.settings.path} has no EDF file beside a summary that lists it, such as "
                "chb01/chb01_01.edf and chb01/chb01-summary.txt. Get them with `eegsweep fetch chbmit`."
            )
        if absent:
            self.notes.append(
                f"{len(absent)} file(s) in the summaries, with {sum(len(listed[file]) for file in absent)} "
                f"seizure(s), are not downloaded and are left out: {some(file.name for file in absent)}."
            )
        return recordings

    def _cases(self) -> list[Path]:
        root = require_folder(self.settings.path, "chb01, chb02 and so on")
        cases = {folder.name: folder for folder in sorted(root.glob("chb[0-9]*")) if folder.is_dir()}
        if unknown := [name for name in self.settings.cases if name not in cases]:
            raise DataError(f"data.cases: {root} has no {some(unknown)}. Choose from: {', '.join(cases) or 'none'}.")
        return [folder for name, folder in cases.items() if not self.settings.cases or name in self.settings.cases]

    def _unlisted(self, files: list[Path]) -> dict[Path, tuple[Seizure, ...]]:
        """Return the files that no summary lists but that are known to be free of seizures."""
        free = [
            file
            for file in files
            if self.settings.unlisted_files == "seizure_free"
            and file.parent.name == LISTS_ONLY_SEIZURES
            and file.with_name(f"{LISTS_ONLY_SEIZURES}-summary.txt").is_file()
            and not file.with_name(f"{file.name}.seizures").exists()
        ]
        if free:
            self.notes.append(
                f"Assumed that the {len(free)} file(s) that chb24's summary omits are free of seizures "
                "(data.unlisted_files)."
            )
        if unknown := [file.name for file in files if file not in free]:
            self.notes.append(f"Left out {len(unknown)} file(s) that no summary lists: {some(unknown)}.")
        return dict.fromkeys(free, ())

    def _recording(self, file: Path, seizures: tuple[Seizure, ...], problems: list[str]) -> Recording:
        recording = Recording(path=file, subject=SAME_PERSON.get(file.parent.name, file.parent.name))
        length = length_seconds(recording, self.settings) if seizures else None
        events = []
        for seizure in seizures:
            try:
                events.append(within_recording(seizure.event, seizure.where, recording, length))
            except DataError as error:
                problems.append(str(error))
        return recording.model_copy(update={"events": tuple(events)})
