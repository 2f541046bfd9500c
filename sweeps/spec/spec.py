"""A spec's settings. Sections that may contain dimensions are kept as written, and validated for each point."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, ValidationInfo, field_validator, model_validator

from datamodules.channels import wanted_name
from datamodules.cohort.folds import ValidationSettings
from datamodules.records import Frozen
from eegsweep_settings import choices, later_setting
from sweeps.scoring.metrics import OBJECTIVES
from sweeps.spec.resources import Resources
from sweeps.spec.samplers import SAMPLERS, Strategy, strategy_class
from sweeps.spec.searchable import named_channels, of_the_trial
from sweeps.tasks.base import Decision

NAME = re.compile(r"\w[\w.\- ]{0,99}(?<![. ])")


class Halving(Frozen):
    min_epochs: PositiveInt = 1
    """The number of epochs at the first rung. It is not used where the trial sets `train.steps`."""
    factor: Annotated[int, Field(ge=2)] = 3
    """Each rung comes after this many times as much training as the rung before it. At each rung, only the best
    1/`factor` of the trials continue."""


class Search(Frozen):
    sampler: str = "tpe"
    """How configurations are chosen. `tpe` adapts to the scores so far, `grid` tries every combination, and `random`
    samples at random. `forward` adds the items of a subset one at a time, and `contrasts` changes one dimension at a
    time. Any Optuna sampler may be named too, as `optuna.samplers:GPSampler` or `file.py:Class`."""
    sampler_arguments: dict[str, Any] = later_setting({})
    """Arguments for `tpe` or for a named Optuna sampler, as in `{n_startup_trials: 4}`."""
    enqueue: tuple[dict[str, Any], ...] = later_setting(())
    """Points to try first, as in `[{model.c: 1, train.lr: 0.01}]`. They count towards `trials`, and may be added to a
    finished sweep."""
    trials: Annotated[int, Field(ge=1, le=100_000)] | None = None
    """The number of trials. The default is 20, or all points for `grid`, `forward` and `contrasts`. A sweep never runs
    more trials than the space has points."""
    metric: str | None = None
    """The metric that ranks the trials. The default is `auroc`, or `r2` for a regression, or `event_f1` for events.
    With a split by site it is `within_site_auroc` or `within_site_r2`."""
    prune: bool = True
    """Stop a trial early when its finished folds show that it is behind the best trial. `forward` and `contrasts` never
    prune."""
    halving: Halving | None = None
    """Successive halving: each network first trains for a few epochs, and only the best go on to train for longer."""
    start_from: str | None = None
    """A recipe or an earlier sweep. The first trial comes as close to the recipe's first point, or to the sweep's best
    trial, as the space allows. With a holdout or nested folds, only a recipe is allowed."""
    ensemble: Annotated[int, Field(ge=1, le=50)] = 1
    """The winner is the average of this many of the best trials. More than 1 needs the unit `subject` or `recording`,
    and no fitted threshold."""
    ensemble_by: Literal["features.kind", "model.kind"] | None = later_setting(None)
    """Only the best trial for each value of this setting can be a member of the ensemble, so that the members are not
    near-copies."""
    hours: PositiveFloat | None = None
    """Each run of the command stops after this many hours, once its running folds have ended and one trial is complete.
    A holdout is not scored until all `trials` have ended."""
    repeatable: bool | None = None
    """Make the whole sweep give the same result each time on the same number of workers, at the cost of some idle time.
    By default it is true on one machine and false on a cluster."""

    @field_validator("sampler")
    @classmethod
    def _in_the_table(cls, name: str) -> str:
        if strategy_class(name) is None:
            raise ValueError(
                f"there is no sampler {name}. {choices(name, SAMPLERS)} "
                "Or name a class, as in optuna.samplers:GPSampler"
            )
        return name

    @field_validator("sampler_arguments")
    @classmethod
    def _for_an_optuna_sampler(cls, arguments: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        strategy = strategy_class(name := info.data.get("sampler", "tpe"))
        if arguments and strategy and not strategy.takes_arguments:
            raise ValueError(f"the sampler {name} takes no arguments. Remove them, or name one of Optuna's samplers")
        return arguments

    @field_validator("metric")
    @classmethod
    def _an_objective(cls, name: str | None) -> str | None:
        if name is not None and name not in OBJECTIVES:
            raise ValueError(f"a search cannot optimise {name}. {choices(name, OBJECTIVES)}")
        return name

    @property
    def strategy(self) -> Strategy:
        strategy = strategy_class(self.sampler)
        assert strategy is not None
        return strategy(self.trials, self.sampler, self.sampler_arguments)


class Spec(Frozen):
    name: str
    """The name of the sweep, in up to 100 letters, digits, dots and hyphens. Running the same name again resumes the
    sweep."""
    description: str = ""
    """A line of free text about the sweep."""
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    """The seed of the folds, the sampler and the training."""
    data: dict[str, Any]
    """Which recordings to read, and how to preprocess them and cut them into windows."""
    features: dict[str, Any] = Field(default_factory=dict)
    """What the model is given for each window. By default it is the model's usual kind of features."""
    model: dict[str, Any]
    """The model and its settings. A name alone, as in `model: eegnet`, is short for `{kind: eegnet}`."""
    train: dict[str, Any] = Field(default_factory=dict)
    """How the model is trained."""
    decision: Decision = Decision()
    """How the model's outputs become an answer."""
    validation: ValidationSettings = ValidationSettings()
    """How the subjects are split into folds, and what counts as one prediction."""
    search: Search = Search()
    """How configurations are chosen and ranked."""
    resources: Resources = Resources()
    """The CPUs and GPUs that each trial uses."""

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Treat an empty section as absent, and expand `model: eegnet` to `model: {kind: eegnet}`."""
        named = {key: {"kind": values[key]} for key in ("model", "features") if isinstance(values.get(key), str)}
        return {key: value for key, value in values.items() if value is not None or key not in cls.model_fields} | named

    @field_validator("name")
    @classmethod
    def _usable_as_a_folder(cls, name: str) -> str:
        if not NAME.fullmatch(name):
            raise ValueError(f"{name[:120]!r} cannot name a sweep. Use up to 100 letters, digits, dots and hyphens")
        return name

    @model_validator(mode="after")
    def _one_outer_test(self) -> Self:
        if self.validation.nested and self.validation.holdout:
            raise ValueError(
                "validation.nested: it cannot be combined with validation.holdout, because both set subjects aside "
                "for a final test. Keep one of them"
            )
        if self.validation.nested and self.validation.leaks:
            raise ValueError(
                "validation.nested: it needs folds that keep each subject on one side. Use it with validation.split: "
                "subject"
            )
        return self

    @property
    def montage_channels(self) -> tuple[str, ...]:
        """All the channels that trials name for themselves. Empty if every trial uses the cohort's channels."""
        return tuple(dict.fromkeys(map(wanted_name, named_channels(self.sections()))))

    def sections(self) -> dict[str, Any]:
        """Return the sections of the spec that may contain dimensions."""
        return {"data": of_the_trial(self.data), "features": self.features, "model": self.model, "train": self.train}


def flatten(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested sections as dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat
