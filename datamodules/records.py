"""What a dataset says about its files, before any signal is read."""

from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, field_validator

Unit = Literal["V", "mV", "uV", "nV"]
Orientation = Literal[
    "channels_by_samples",
    "samples_by_channels",
    "epochs_by_channels_by_samples",
    "epochs_by_samples_by_channels",
    "channels_by_samples_by_epochs",
    "channels_by_epochs_by_samples",
    "samples_by_channels_by_epochs",
    "samples_by_epochs_by_channels",
]


class Frozen(BaseModel):
    """A record or a group of settings: immutable, with no unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)


class Event(Frozen):
    """A labelled segment of time, counted from the start of the file."""

    start_seconds: float
    stop_seconds: float
    label: str


class ReadHints(Frozen):
    """What a file does not say about itself. A file's own header comes first."""

    sfreq: PositiveFloat | None = None
    channel_names: tuple[str, ...] | None = None
    unit: Unit | None = None
    orientation: Orientation | None = None
    variable: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    overrule: tuple[Literal["unit", "channel_names", "sfreq"], ...] = ()
    """The hints that win over the file's own header."""
    channel_column: str | None = None
    value_column: str | None = None
    """In a table with a row for each sample of an electrode, the columns that name it and hold the sample."""
    rows: dict[str, str] | None = None
    """In a table of several recordings, the cells that mark this one's rows, by column."""

    @field_validator("overrule", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        if isinstance(value, str):
            return [name.strip().replace("-", "_") for name in value.split(",")]
        return value

    def over(self, defaults: "ReadHints") -> "ReadHints":
        """These hints, with the gaps filled from others, such as a dataset's settings."""
        shared = {name: getattr(defaults, name) for name in ReadHints.model_fields}
        return ReadHints(**shared | self.model_dump(exclude_defaults=True))


class Recording(Frozen):
    """One file, or one segment of a file, of one subject."""

    path: Path
    subject: str
    label: str | None = None
    """The label of the whole recording; None where `events` label its time instead."""
    events: tuple[Event, ...] | None = None
    """Empty where the recording was reviewed and holds no event."""
    start_seconds: float = 0.0
    stop_seconds: float | None = None
    site: str | None = None
    source: str | None = None
    """The dataset it came from, in a cohort that joins several."""
    bad_channels: tuple[str, ...] = ()
    bad_stretches: tuple[Event, ...] = ()
    epoch_seconds: float | None = None
    """Set where the file is separate epochs joined end to end, so that nothing is filtered across them."""
    hints: ReadHints = ReadHints()
    traits: dict[str, str] = Field(default_factory=dict, repr=False)
    """What else a table says about the subject, such as age and sex, by column. No result depends on it."""
