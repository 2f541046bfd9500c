"""The settings of a spec's `data` section that every dataset shares."""

import inspect
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from datamodules.records import ReadHints
from datamodules.user_function import UserFunction
from eegsweep_settings import later_setting

Task = Literal["classify", "events", "screen", "regress"]


class Step(UserFunction):
    """A function of the user's own that takes an MNE Raw and returns one."""

    section = "data.steps"

    @model_validator(mode="before")
    @classmethod
    def _named(cls, value: Any) -> Any:
        value = {"kind": value} if isinstance(value, str) else value
        if isinstance(value, dict) and ":" not in str(value.get("kind")):
            raise ValueError("each step must name a function, as in [{kind: my_steps.py:remove_blinks, components: 2}]")
        return value


class DataSettings(ReadHints):
    """The settings that every dataset shares, which are the keys of a spec's `data` section.

    A dataset of your own adds settings, or changes defaults, in a subclass. Its `recordings` method reads them from
    `self.settings`.

    Example:
        from datamodules import DataSettings

        class ClinicSettings(DataSettings):
            visit: int = 1
            window_seconds: float = 8.0
    """

    dataset: str
    """The name of a built-in dataset, or your own class as `file.py:Class` or `package.module:Class`."""
    path: Path
    """The folder or table that holds the data, relative to the spec. `--data PATH` overrides it. The dataset
    `simulated` needs no path."""
    task: Task | None = None
    """What to predict: a class (`classify`), a number (`regress`), events such as seizures (`events`), or which epochs
    are artifacts (`screen`). By default it is `events` where the recordings have events, and otherwise `classify`."""

    label_table: Path | None = None
    """A CSV, TSV or xlsx table that gives the labels, with a row for each subject. The path is relative to the spec."""
    label_column: str | None = None
    """The column of `label_table` that holds the labels. By default it is a column with a usual name (`group`,
    `diagnosis`, `class`), or else the only column with 2 to 8 values that is not a trait such as sex."""
    subject_column: str | None = None
    """The column of `label_table` that holds the subjects' ids. By default it is the column that matches the most
    recordings. A column that is named like an id is preferred, and row numbers come last."""
    labels: dict[str, str | None] = Field(default_factory=dict)
    """Renames or merges labels, as in `{AD: dementia, FTD: dementia, unsure: null}`. A label that maps to `null` is
    left out."""
    covariates: tuple[str, ...] = ()
    """Columns such as age and sex, which are checked as possible confounds and by which the report breaks down the
    results. No model sees them."""
    order: str | None = later_setting(None)
    """The column of dates or numbers that gives the order of recording. By default the order comes from the recordings'
    dates if they have any, and otherwise from the subjects' ids."""
    positive: str | None = None
    """The positive class. Of two classes, the default is the one that is not named like a control, or else the one that
    sorts last. With more classes and none named, each metric is the mean over the classes."""
    background: str = "background"
    """The label of the time between events."""
    skip_bad_files: bool = False
    """Leave out the recordings that fail the checks, instead of refusing the sweep. The sweep records which were left
    out."""

    channels: tuple[str, ...] | Literal["common"] | None = None
    """The channels to use. The list may include bipolar pairs such as `Fp1-F7`. `common` takes the channels that all
    recordings share. By default it is the set of channels that most recordings have."""
    reference: Literal["recorded", "average"] = "recorded"
    """`recorded` keeps the reference of the file. `average` subtracts the mean of the chosen channels."""
    allow_missing_channels: bool = False
    """Fill a missing channel with zeros, instead of refusing the recording."""
    steps: tuple[Step, ...] = later_setting(())
    """Your own preprocessing functions, such as ICA. Each takes an MNE `Raw` and returns one. They run in order on all
    signals of a recording, before any other preprocessing."""
    interpolate: bool = later_setting(False)
    """Rebuild bad, flat and missing electrodes from the others, by spherical splines."""
    resample_hz: PositiveFloat | None = None
    """The sampling rate to which every recording is converted. By default it is the lowest rate in the cohort."""
    notch_hz: tuple[Annotated[float, Field(gt=2)], ...] = ()
    """Frequencies to remove, such as 50 or 60 for mains interference. Each notch covers 2 Hz to either side."""
    passband_hz: tuple[NonNegativeFloat, PositiveFloat] | None = None
    """The edges of a band-pass filter in Hz, as `[low, high]`."""

    window_seconds: PositiveFloat = 4.0
    """The length of a window, which is the part of a recording that a model sees at once."""
    overlap: Annotated[float, Field(ge=0, le=0.99)] = 0.0
    """The fraction of a window that it shares with the next window."""
    clip_seconds: PositiveFloat | None = None
    """Cut each recording into clips of this length first, and then cut windows within the clips. Remainders are
    dropped."""
    reject_uv: PositiveFloat | Literal["auto"] | None = None
    """Drop the windows whose peak-to-peak amplitude reaches this many µV on any channel. `auto` instead drops those
    whose power on any channel is over four times that channel's median in the same recording."""
    screener: str | None = None
    """A registered model of the task `screen`. The windows in which it finds artifacts are dropped."""
    screener_share: Annotated[float, Field(ge=0, lt=1)] = 0.25
    """A window is dropped where the screener rejects more than this fraction of its channel-seconds."""

    @field_validator("notch_hz", "steps", mode="before")
    @classmethod
    def _one_or_more(cls, value: Any) -> Any:
        if value is None:
            return ()
        return (value,) if isinstance(value, int | float | str | dict) else value

    @field_validator("channels", mode="before")
    @classmethod
    def _one_channel_or_more(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str) and value != "common" else value

    @field_validator("covariates", mode="before")
    @classmethod
    def _one_name_or_more(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str) else value

    @field_validator("reject_uv", mode="before")
    @classmethod
    def _a_number_or_auto(cls, value: Any) -> Any:
        if isinstance(value, bool) or (isinstance(value, str) and value != "auto" and value[:1].isalpha()):
            raise ValueError(f"{value} is not valid. Give an amplitude in µV, as in 200, or auto")
        return value

    @field_validator("passband_hz")
    @classmethod
    def _rising(cls, edges: tuple[float, float] | None) -> tuple[float, float] | None:
        if edges and edges[0] >= edges[1]:
            raise ValueError("the pass band is empty. Give the lower edge first")
        return edges

    def declares(self, name: str) -> bool:
        """Whether the dataset's settings class redeclares this setting, which gives it a meaning of its own."""
        subclasses = type(self).__mro__[: type(self).__mro__.index(DataSettings)]
        return any(name in inspect.get_annotations(subclass) for subclass in subclasses)
