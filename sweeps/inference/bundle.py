"""A promoted model as files: JSON for its settings and the user's code, safetensors for its weights. No pickle."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from datamodules.preparation.pipeline import Pipeline
from datamodules.records import Frozen, ReadHints
from datamodules.settings import Task
from infra.files import write_atomic
from sweeps.errors import Refused
from sweeps.scoring.calibration import Calibration
from sweeps.scoring.units import Vote

FORMAT = 2
"""Format 2 only adds settings, whose defaults are what format 1 did."""


class Member(Frozen):
    pipeline: Pipeline
    model: dict[str, Any]
    train: dict[str, Any]


class Description(Frozen):
    format: int = FORMAT
    task: Task
    classes: tuple[str, ...]
    in_time: bool = False
    """Whether its classes labelled segments of time, so that it answers for each window."""
    vote: Vote
    threshold: float | None
    """On the probabilities as trained."""
    calibration: Calibration | None = None
    members: tuple[Member, ...]
    """Their probabilities are averaged."""
    code: dict[str, str]
    hints: ReadHints
    """What the training files did not say about themselves."""
    amplitude_uv: tuple[float, float]
    """The lowest and the highest of the training recordings."""
    trained_on: tuple[str, ...]
    """The training recordings' digests."""

    def stated_threshold(self) -> float | None:
        """On the probabilities that the model gives. Calibration moves it along, so that no decision changes."""
        if self.calibration is None:
            return self.threshold
        return float(self.calibration.of_positive(np.array(0.5 if self.threshold is None else self.threshold)))


@dataclass(frozen=True)
class Bundle:
    description: Description
    weights: tuple[bytes, ...]
    screener: "Bundle | None" = None

    def save(self, folder: Path) -> None:
        for index, weights in enumerate(self.weights):
            write_atomic(folder / f"weights-{index}.safetensors", weights)
        if self.screener:
            self.screener.save(folder / "screener")
        write_atomic(folder / "model.json", self.description.model_dump_json(indent=1))

    @classmethod
    def load(cls, folder: Path) -> "Bundle":
        try:
            stored = json.loads((folder / "model.json").read_bytes())
            if stored["format"] > FORMAT:
                raise Refused(
                    f"The model has format {stored['format']}, from a newer eegsweep; this one reads up to {FORMAT}. "
                    "Upgrade eegsweep."
                )
            description = Description.model_validate(stored)
            weights = [(folder / f"weights-{at}.safetensors").read_bytes() for at in range(len(description.members))]
        except (OSError, ValueError, KeyError) as error:
            raise Refused("The model's files are damaged, or eegsweep did not make them. Promote it again.") from error
        return cls(
            description, tuple(weights), cls.load(folder / "screener") if (folder / "screener").is_dir() else None
        )
