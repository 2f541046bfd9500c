"""The settings of a spec's `data` section that every dataset shares."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from datamodules.records import ReadHints

Task = Literal["classify", "events", "screen"]


class DataSettings(ReadHints):
    """A dataset adds its own settings, and changes these defaults, in a subclass."""

    dataset: str
    path: Path
    task: Task | None = None
    """By default `events` where the recordings have events, and `classify` otherwise."""

    labels: dict[str, str | None] = Field(default_factory=dict)
    """Renames or merges labels; null leaves a label out."""
    positive: str | None = None
    background: str = "background"
    """The label of the time between events."""
    skip_bad_files: bool = False

    channels: tuple[str, ...] | Literal["common"] | None = None
    reference: Literal["recorded", "average"] = "recorded"
    allow_missing_channels: bool = False
    resample_hz: PositiveFloat | None = None
    notch_hz: tuple[PositiveFloat, ...] = ()
    passband_hz: tuple[NonNegativeFloat, PositiveFloat] | None = None

    window_seconds: PositiveFloat = 4.0
    overlap: Annotated[float, Field(ge=0, le=0.99)] = 0.0
    clip_seconds: PositiveFloat | None = None
    reject_uv: PositiveFloat | None = None
    screener: str | None = None
