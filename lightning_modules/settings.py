"""The `train` section of a spec, and the base of every `model` section."""

from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
)

from eegsweep_settings import later_setting

Scaling = Literal["global", "channel", "window", "whiten", "none"]
Fraction = Annotated[float, Field(ge=0, lt=1)]


def as_list(value: Any) -> Any:
    """A single value counts as a list of one."""
    return value if isinstance(value, list | tuple) else (value,)


Sizes = Annotated[tuple[PositiveInt, ...], BeforeValidator(as_list)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class ModelSettings(Section):
    """An architecture adds its own settings in a subclass, beside its layers."""

    kind: str


class AugmentSettings(Section):
    """Each is off at 0, and is drawn afresh for every training window."""

    time_shift: Annotated[float, Field(ge=0, le=1)] = 0.0
    """The largest circular shift, as a share of the window."""
    noise: NonNegativeFloat = 0.0
    """The standard deviation of white noise, relative to the window's."""
    channel_dropout: Fraction = 0.0
    """The chance that a channel is zeroed."""
    amplitude: Fraction = 0.0
    """The gain is uniform between 1 - amplitude and 1 + amplitude."""
    frequency_mask: Fraction = 0.0
    """The widest range that is zeroed, as a share of the frequency axis."""

    def in_use(self) -> dict[str, float]:
        return {name: value for name, value in self if value}


class CallbackSettings(Section):
    """A Lightning callback. Every key but `kind` is an argument of its class."""

    model_config = ConfigDict(frozen=True, extra="allow")

    kind: Annotated[str, Field(pattern=".+:.+")]
    """`package.module:Class`, or `file.py:Class`."""


class TrainSettings(Section):
    epochs: PositiveInt = 20
    batch_size: PositiveInt = 64
    batch_fraction: Annotated[float, Field(gt=0, le=1)] | None = None
    """A share of the training windows; overrides `batch_size`."""
    steps: PositiveInt | None = None
    """Optimizer steps; overrides `epochs`."""

    lr: PositiveFloat = 1e-3
    optimizer: Literal["adam", "adamw", "sgd"] = "adam"
    weight_decay: NonNegativeFloat = 0.0
    accumulate: PositiveInt = 1
    warmup_steps: NonNegativeInt = 0
    schedule: Literal["constant", "cosine"] = "constant"
    patience: PositiveInt | None = None
    """Stop after this many epochs without a lower validation loss, and restore the best weights."""
    validation_curves: bool = later_setting(False)
    """Set validation subjects aside and score them after each epoch, even without `patience`."""
    gradient_clip: PositiveFloat | None = later_setting(None)
    """The largest norm of a step's gradient."""
    callbacks: tuple[CallbackSettings, ...] = later_setting(())
    init_from: str | None = later_setting(None)
    """A weights file to start from. In a spec it may also be a registered model."""
    freeze: Annotated[tuple[str, ...], BeforeValidator(as_list)] = later_setting(())
    """The layers to hold fixed, by name. `*` matches any text."""

    # YAML reads 32 and 16 as numbers.
    precision: Annotated[Literal["auto", "32", "bf16", "16"], BeforeValidator(str)] = "auto"
    balance: Literal["weights", "none", "undersample", "subjects"] = "weights"
    undersample_ratio: PositiveFloat = 3.0
    scaling: Literal["auto", Scaling] = "auto"
    augment: AugmentSettings = AugmentSettings()

    @property
    def validates(self) -> bool:
        return self.validation_curves or self.patience is not None
