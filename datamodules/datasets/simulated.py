"""A generated cohort of controls and patients, who differ by a rhythm in one band.

Under `task: regress` each subject has a score from 0 to 100 instead, and the rhythm grows with it.
"""

import json
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Self

import numpy as np
from pydantic import Field, NonNegativeInt, model_validator

from datamodules.base import EEGDataModule
from datamodules.errors import DataError
from datamodules.records import Recording
from datamodules.settings import DataSettings
from datamodules.simulation import signals
from datamodules.simulation.edf import write_edf

CHANNELS = (
    *("Fp1", "Fp2", "F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"),
    *("F7", "F8", "T7", "T8", "P7", "P8", "Fz", "Cz", "Pz"),
)
STAMP = "simulation.json"
GENERATING_SETTINGS = (
    "seed",
    "subjects",
    "seconds",
    "n_channels",
    "sfreq",
    "band",
    "effect",
    "fingerprint",
    "mains_effect",
)
CONTROL_HUM_UV = 2.0


class SimulatedSettings(DataSettings):
    seed: NonNegativeInt = 0
    """The seed of the generated signals. It is separate from the sweep's seed."""
    subjects: Annotated[int, Field(ge=2, le=100_000)] = 40
    """The total number of subjects. Every second subject is a patient."""
    seconds: Annotated[int, Field(ge=1, le=86_400)] = 32
    """The length of each recording."""
    n_channels: Annotated[int, Field(ge=1, le=len(CHANNELS))] = 8
    """The number of channels of each recording."""
    sfreq: Annotated[float, Field(ge=16, le=10_000, multiple_of=1)] = 128.0
    """The sampling rate of each recording, in Hz."""
    band: signals.Band = "beta"
    """The band of the patients' rhythm: delta (0.5-4 Hz), theta (4-8), alpha (8-12), beta (12-30) or gamma (30-60)."""
    effect: Annotated[float, Field(ge=0, le=100)] = 1.5
    """The amplitude of the patients' rhythm, as a multiple of the amplitude of the 1/f background in that band. At 0
    the groups do not differ."""
    fingerprint: Annotated[float, Field(ge=0, le=5)] = 1.0
    """How much the subjects differ in their spectrum and channel mixing, whatever their group. At 0 they do not
    differ."""
    mains_effect: Annotated[float, Field(ge=0, le=100)] = 0.0
    """Above 0, every subject has 2 µV of 50 Hz mains interference, and the patients have `1 + mains_effect` times as
    much."""

    positive: str | None = "patient"

    @model_validator(mode="after")
    def _fits_the_rate(self) -> Self:
        low, high = signals.BANDS_HZ[self.band]
        if self.effect and self.sfreq <= 2 * high:
            raise ValueError(
                f"data.band: {self.band} ({low:g}-{high:g} Hz) needs a rate above {2 * high:g} Hz, "
                f"but data.sfreq is {self.sfreq:g}. Raise it, or choose a lower band."
            )
        if self.mains_effect and self.sfreq <= 2 * signals.MAINS_HZ:
            raise ValueError(f"data.mains_effect: 50 Hz hum needs a data.sfreq above 100, not {self.sfreq:g}.")
        return self


class Simulated(EEGDataModule[SimulatedSettings]):
    """A generated cohort in which the patients have an extra rhythm in one frequency band.

    The labels are `patient` and `control`. The files are written into `path` on first use.

    Args:
        **keywords: The settings of the dataset `simulated`, and the keywords of `EEGDataModule`.

    Example:
        from datamodules import Simulated

        data = Simulated(path="simulated", band="alpha", effect=2, features="band_power", fold=0)
    """

    Settings = SimulatedSettings

    def recordings(self) -> list[Recording]:
        subjects = [f"s{number + 1:03d}" for number in range(self.settings.subjects)]
        return [
            Recording(path=self.settings.path / f"{subject}.edf", subject=subject, label=self._label(number)[0])
            for number, subject in enumerate(subjects)
        ]

    def _label(self, number: int) -> tuple[str, float]:
        """Return a subject's label and the strength of their rhythm, from 0 to 1."""
        if self.settings.task == "regress":
            score = round(np.random.default_rng([self.settings.seed, number, 1]).uniform(0, 100), 1)
            return f"{score:g}", score / 100
        return ("control", "patient")[number % 2], number % 2

    def prepare_data(self) -> None:
        """Write the cohort to a temporary folder and then rename it, so that a half-written cohort is never seen."""
        folder = self.settings.path.resolve()
        try:
            if self._is_written(folder):
                return
            folder.parent.mkdir(parents=True, exist_ok=True)
            with TemporaryDirectory(prefix=f".{folder.name}-", dir=folder.parent) as scratch:
                draft = Path(scratch, "cohort")
                self._write(draft)
                try:
                    with suppress(FileNotFoundError):
                        folder.rmdir()  # Windows does not replace a folder, even an empty one.
                    draft.rename(folder)
                except OSError:
                    # Another process may have got there first, with the same files.
                    if not self._is_written(folder):
                        raise
        except OSError as error:
            raise DataError(f"data.path: cannot write to {folder} ({error.strerror}). Name another folder.") from error

    def _stamp(self) -> dict[str, object]:
        task = "regress" if self.settings.task == "regress" else None
        return {name: getattr(self.settings, name) for name in GENERATING_SETTINGS} | {"task": task}

    def _is_written(self, folder: Path) -> bool:
        if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
            return False
        try:
            written = dict(json.loads((folder / STAMP).read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError):
            raise DataError(
                f"data.path: {folder} holds files that are not a simulated cohort. Name a new or empty folder."
            ) from None
        changed = [
            f"data.{name} {written.get(name)} (now {value})"
            for name, value in self._stamp().items()
            if written.get(name) != value
        ]
        if changed:
            raise DataError(
                f"data.path: {folder} was simulated with {', '.join(changed)}. Name another folder, or delete that one."
            )
        return True

    def _write(self, folder: Path) -> None:
        folder.mkdir()
        rows = ["path,subject,label"]
        channels = CHANNELS[: self.settings.n_channels]
        for number, recording in enumerate(self.recordings()):
            signal = self._signal(number, strength=self._label(number)[1])
            write_edf(folder / recording.path.name, signal, channels, self.settings.sfreq)
            rows.append(f"{recording.path.name},{recording.subject},{recording.label}")
        (folder / "manifest.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")
        (folder / STAMP).write_text(json.dumps(self._stamp(), indent=2) + "\n", encoding="utf-8")

    def _signal(self, number: int, strength: float) -> signals.Microvolts:
        settings = self.settings
        rng = np.random.default_rng([settings.seed, number])
        shape = (settings.n_channels, round(settings.seconds * settings.sfreq), settings.sfreq)
        signal = signals.background(rng, *shape, settings.fingerprint)
        if strength and settings.effect:
            signal += strength * settings.effect * signals.band_rhythm(rng, *shape, settings.band)
        if settings.mains_effect:
            signal += CONTROL_HUM_UV * (1 + strength * settings.mains_effect) * signals.mains_hum(rng, *shape)
        return signal
