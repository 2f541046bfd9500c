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
    """A labelled interval of time within a recording, such as a seizure.

    Example:
        from datamodules import Event

        seizure = Event(start_seconds=2996, stop_seconds=3036, label="seizure")
    """

    start_seconds: float
    """When the event starts, in seconds from the start of the file."""
    stop_seconds: float
    """When the event ends, in seconds from the start of the file."""
    label: str
    """The kind of event."""


class ReadHints(Frozen):
    """Facts that a file does not state about itself. A file's own header takes precedence over them."""

    sfreq: PositiveFloat | None = None
    """The sampling rate in Hz, for files that do not state it."""
    channel_names: tuple[str, ...] | None = None
    """The name of every channel in the order of the file, for files that do not state them."""
    unit: Unit | None = None
    """The unit of the samples, for files that do not state it. It also applies to the EEG channels of an EDF file whose
    unit is blank or unknown."""
    orientation: Orientation | None = None
    """The order of the axes of an array. It is not needed where only one axis matches the number of channel names."""
    variable: str | None = None
    """The array to read from a `.mat` or `.npz` file that holds several, such as `EEG.data`."""
    encoding: str | None = None
    """The code page of text files that are not Unicode, such as `cp1252` or `cp949`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, for a text file in which nothing else shows what `1,234` means."""
    overrule: tuple[Literal["unit", "channel_names", "sfreq"], ...] = ()
    """The settings that take precedence over a file's own header. Use it where a header is wrong."""
    channel_column: str | None = None
    """In a long table, which has a row for each sample of each electrode, the column that names the electrode. By
    default it is the column that lists electrodes."""
    value_column: str | None = None
    """In a long table, the column that holds the sample. By default it is found by its name, such as `value`,
    `amplitude` or `sensor value`."""
    rows: dict[str, str] | None = None
    """In a table of several recordings, the cell values that select the rows of one recording, by column. The dataset
    `table` sets this itself."""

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
    """One file, or one part of a file, of one subject. A dataset's `recordings` method returns a list of these.

    Example:
        from datamodules import Event, Recording

        resting = Recording(path="eeg/s01.edf", subject="s01", label="control")
        seizure = Event(start_seconds=60, stop_seconds=95, label="seizure")
        night = Recording(path="eeg/s02.edf", subject="s02", events=(seizure,))
    """

    path: Path
    """The file to read."""
    subject: str
    """The id of the subject. All recordings of a subject stay on the same side of a split by subject."""
    label: str | None = None
    """The label of the whole recording. It is None where `events` label the time instead."""
    events: tuple[Event, ...] | None = None
    """The labelled intervals. An empty tuple means that the recording was reviewed and has no event."""
    start_seconds: float = 0.0
    """The start of the part to use, in seconds from the start of the file."""
    stop_seconds: float | None = None
    """The end of the part to use. By default it is the end of the file."""
    site: str | None = None
    """Where the recording was made."""
    source: str | None = None
    """The dataset that the recording came from, in a cohort that joins several."""
    bad_channels: tuple[str, ...] = ()
    """Channels that are marked bad, and so count as missing."""
    bad_stretches: tuple[Event, ...] = ()
    """Intervals of time to leave out."""
    epoch_seconds: float | None = None
    """The length of an epoch, where the file consists of separate epochs joined end to end. No filter crosses the
    joins."""
    hints: ReadHints = ReadHints()
    """What the file does not state about itself, such as `{"sfreq": 256, "unit": "uV"}`."""
    traits: dict[str, str] = Field(default_factory=dict, repr=False)
    """Other facts about the subject, such as age and sex, by column name. No model sees them."""
