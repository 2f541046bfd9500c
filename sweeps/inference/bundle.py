"""A promoted model as files: JSON for its settings and the user's code, and safetensors (not pickle) for weights."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from datamodules.cohort.targets import TARGETS, Outputs
from datamodules.preparation.pipeline import Pipeline
from datamodules.records import Frozen, ReadHints
from eegsweep_settings import later_setting, user_files
from infra.files import write_atomic
from sweeps.errors import Refused
from sweeps.tasks import TASKS
from sweeps.tasks.base import Readout

FORMAT = 3
"""Each format only adds settings, whose defaults reproduce the previous format's behaviour."""


class Damaged(Refused):
    """A model's files are incomplete or unreadable."""


class Member(Frozen):
    pipeline: Pipeline
    model: dict[str, Any]
    train: dict[str, Any]


class Description(Readout):
    format: int = FORMAT
    members: tuple[Member, ...]
    """The members of the ensemble, whose outputs are averaged."""
    code: dict[str, str]
    """The user's own files, and an entry for each file that the members' settings name."""
    hints: ReadHints
    """The reading options that the training files needed, such as a sampling rate."""
    amplitude_uv: tuple[float, float]
    """The lowest and the highest amplitude among the training recordings."""
    trained_on: tuple[str, ...]
    """The digests of the training recordings, and of those of a registered model that it started from."""
    adapted_on: tuple[str, ...] = later_setting(())
    """The digests of the recordings that it was adapted to."""

    @property
    def outputs(self) -> Outputs:
        return TARGETS[self.task].outputs(self.classes)

    @property
    def channels(self) -> tuple[str, ...]:
        """All the channels that a recording must have. The members may use different channels."""
        return tuple(dict.fromkeys(name for member in self.members for name in member.pipeline.conditioning.channels))

    @property
    def interpolates(self) -> bool:
        return any(member.pipeline.conditioning.interpolate for member in self.members)

    @property
    def grades_channels(self) -> bool:
        """Whether it grades each channel of a recording separately."""
        return TASKS[self.task].grades_channels and len(self.members[0].pipeline.conditioning.channels) == 1


@dataclass(frozen=True)
class Bundle:
    description: Description
    weights: tuple[bytes, ...]
    screener: "Bundle | None" = None

    def save(self, folder: Path) -> None:
        for index, weights in enumerate(self.weights):
            write_atomic(folder / f"weights-{index}.safetensors", weights)
        user_files.save(self.description.code, folder)
        if self.screener:
            self.screener.save(folder / "screener")
        write_atomic(folder / "model.json", self.description.model_dump_json(indent=1))

    @classmethod
    def load(cls, folder: Path, advice: str = "Promote it again.") -> "Bundle":
        """`advice` ends the error about damaged files."""
        try:
            stored = json.loads((folder / "model.json").read_bytes())
            if stored["format"] > FORMAT:
                raise Refused(
                    f"The model has format {stored['format']}, from a newer eegsweep. This one reads up to {FORMAT}. "
                    "Upgrade eegsweep."
                )
            description = Description.model_validate(stored)
            user_files.load(description.code, folder)
            weights = [(folder / f"weights-{at}.safetensors").read_bytes() for at in range(len(description.members))]
        except (OSError, ValueError, KeyError) as error:
            raise Damaged(f"The model's files are damaged, or eegsweep did not make them. {advice}") from error
        return cls(
            description,
            tuple(weights),
            cls.load(folder / "screener", advice) if (folder / "screener").is_dir() else None,
        )
