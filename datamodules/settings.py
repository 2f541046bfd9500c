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
            raise ValueError("each step names a function, as in [{kind: my_steps.py:remove_blinks, components: 2}]")
        return value


class DataSettings(ReadHints):
    """A dataset adds its own settings, and changes these defaults, in a subclass."""

    dataset: str
    path: Path
    task: Task | None = None
    """By default `events` where the recordings have events, and `classify` otherwise."""

    label_table: Path | None = None
    """A table beside the files, with a row for each subject."""
    label_column: str | None = None
    subject_column: str | None = None
    """Its columns of labels and of ids. By default they are found by their names and by what they match."""
    labels: dict[str, str | None] = Field(default_factory=dict)
    """Renames or merges labels; null leaves a label out."""
    covariates: tuple[str, ...] = ()
    """Traits to audit and to report by. No model sees them."""
    order: str | None = later_setting(None)
    """The column that gives the order of recording: a date or a number."""
    positive: str | None = None
    background: str = "background"
    """The label of the time between events."""
    skip_bad_files: bool = False

    channels: tuple[str, ...] | Literal["common"] | None = None
    reference: Literal["recorded", "average"] = "recorded"
    allow_missing_channels: bool = False
    steps: tuple[Step, ...] = later_setting(())
    """They run first, in turn, on all the signals of a recording."""
    interpolate: bool = later_setting(False)
    """Rebuild bad, flat and missing electrodes from the others."""
    resample_hz: PositiveFloat | None = None
    notch_hz: tuple[Annotated[float, Field(gt=2)], ...] = ()
    passband_hz: tuple[NonNegativeFloat, PositiveFloat] | None = None

    window_seconds: PositiveFloat = 4.0
    overlap: Annotated[float, Field(ge=0, le=0.99)] = 0.0
    clip_seconds: PositiveFloat | None = None
    reject_uv: PositiveFloat | Literal["auto"] | None = None
    """A peak-to-peak limit, or `auto` for a limit that is relative to each recording's usual power."""
    screener: str | None = None
    screener_share: Annotated[float, Field(ge=0, lt=1)] = 0.25
    """A window is dropped where the screener rejects more than this share of its channels and seconds."""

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
        """Whether the dataset declares this setting again, and so gives it a meaning of its own."""
        subclasses = type(self).__mro__[: type(self).__mro__.index(DataSettings)]
        return any(name in inspect.get_annotations(subclass) for subclass in subclasses)
