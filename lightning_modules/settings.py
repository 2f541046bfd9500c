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
    """The name of a built-in model, or your own as `file.py:name` or `package.module:name`."""


class AugmentSettings(Section):
    """Each augmentation is off at 0. Its random values are sampled again for every training window."""

    time_shift: Annotated[float, Field(ge=0, le=1)] = 0.0
    """The largest circular shift in time, as a fraction of the window."""
    noise: NonNegativeFloat = 0.0
    """The standard deviation of added white noise, relative to the window's standard deviation."""
    channel_dropout: Fraction = 0.0
    """The probability that a channel is set to zero."""
    amplitude: Fraction = 0.0
    """The window is multiplied by a gain that is uniform between 1 - `amplitude` and 1 + `amplitude`."""
    frequency_mask: Fraction = 0.0
    """The widest range of frequencies that is set to zero, as a fraction of the frequency axis."""

    def in_use(self) -> dict[str, float]:
        return {name: value for name, value in self if value}


class CallbackSettings(Section):
    """A Lightning callback. Every key but `kind` is an argument of its class."""

    model_config = ConfigDict(frozen=True, extra="allow")

    kind: Annotated[str, Field(pattern=".+:.+")]
    """The callback's class, as `package.module:Class` or `file.py:Class`. The keys beside it are its arguments."""


class TrainSettings(Section):
    epochs: PositiveInt = 20
    """The number of passes over the training windows."""
    batch_size: PositiveInt = 64
    """The number of windows in a batch."""
    batch_fraction: Annotated[float, Field(gt=0, le=1)] | None = None
    """The size of a batch as a fraction of the training windows. It overrides `batch_size`."""
    steps: PositiveInt | None = None
    """The number of optimizer steps. It overrides `epochs`."""

    lr: PositiveFloat = 1e-3
    """The learning rate."""
    optimizer: Literal["adam", "adamw", "sgd"] = "adam"
    """The optimizer. `sgd` uses a momentum of 0.9."""
    weight_decay: NonNegativeFloat = 0.0
    """The optimizer's weight decay."""
    accumulate: PositiveInt = 1
    """The number of batches whose gradients are accumulated for each optimizer step."""
    warmup_steps: NonNegativeInt = 0
    """The number of steps over which the learning rate rises linearly at the start."""
    schedule: Literal["constant", "cosine"] = "constant"
    """After the warm-up, the learning rate stays `constant`, or decays to zero along a `cosine`."""
    patience: PositiveInt | None = None
    """Stop after this many epochs without a lower validation loss, and restore the best weights. It implies
    `validation_curves`."""
    validation_curves: bool = later_setting(False)
    """Set validation subjects aside and score them after each epoch, without stopping early."""
    gradient_clip: PositiveFloat | None = later_setting(None)
    """The largest norm that a step's gradient may have."""
    callbacks: tuple[CallbackSettings, ...] = later_setting(())
    """Lightning callbacks, as `[{kind: package.module:Class, ...arguments}]`."""
    init_from: str | None = later_setting(None)
    """The weights to start from. In a spec this may be a registered model, as `NAME`, `NAME@alias` or `NAME/version`.
    It may also be a safetensors file, a saved `state_dict` or a Lightning checkpoint. No code in the file is run."""
    freeze: Annotated[tuple[str, ...], BeforeValidator(as_list)] = later_setting(())
    """The layers or weights to hold fixed, by their names in `named_parameters()`. `*` matches any text. Batch
    normalisation in those layers keeps its statistics too. The name `scaler` keeps a registered model's input scaling,
    which is otherwise fitted again."""

    # YAML reads 32 and 16 as numbers.
    precision: Annotated[Literal["auto", "32", "bf16", "16"], BeforeValidator(str)] = "auto"
    """The floating-point precision of training. `auto` chooses one for the device and the model. Predictions are always
    made in float32."""
    balance: Literal["weights", "none", "undersample", "subjects"] = "weights"
    """How unequal classes are handled. `weights` gives each class an equal share of the loss. `undersample` first thins
    the common classes. `subjects` first gives each subject, under each of their labels, the same number of windows in
    an epoch. `none` leaves the classes as they are."""
    undersample_ratio: PositiveFloat = 3.0
    """With `balance: undersample`, a common class keeps up to this many times the windows of the rarest class."""
    scaling: Literal["auto", Scaling] = "auto"
    """How the input is scaled to mean 0 and standard deviation 1: for each plane (`global`), for each channel or
    feature (`channel`), for each window alone (`window`), or not at all (`none`). `whiten` also decorrelates the
    electrodes within each plane of a signal. `auto` takes the model's usual scaling."""
    augment: AugmentSettings = AugmentSettings()
    """Random changes to the training windows. They are applied after scaling, and never in validation or prediction."""

    @property
    def validates(self) -> bool:
        return self.validation_curves or self.patience is not None
