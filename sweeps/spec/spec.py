"""A spec's settings. The sections that may hold dimensions stay as written, and are checked point by point."""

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
    factor: Annotated[int, Field(ge=2)] = 3


class Search(Frozen):
    sampler: str = "tpe"
    sampler_arguments: dict[str, Any] = later_setting({})
    enqueue: tuple[dict[str, Any], ...] = later_setting(())
    trials: Annotated[int, Field(ge=1, le=100_000)] | None = None
    metric: str | None = None
    prune: bool = True
    halving: Halving | None = None
    start_from: str | None = None
    ensemble: Annotated[int, Field(ge=1, le=50)] = 1
    ensemble_by: Literal["features.kind", "model.kind"] | None = later_setting(None)
    """No two members of the ensemble have the same value of this setting."""
    hours: PositiveFloat | None = None
    repeatable: bool | None = None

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
            raise ValueError(f"the sampler {name} takes none. Remove them, or name one of Optuna's samplers")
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
    description: str = ""
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    data: dict[str, Any]
    features: dict[str, Any] = Field(default_factory=dict)
    model: dict[str, Any]
    train: dict[str, Any] = Field(default_factory=dict)
    decision: Decision = Decision()
    validation: ValidationSettings = ValidationSettings()
    search: Search = Search()
    resources: Resources = Resources()

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, values: dict[str, Any]) -> dict[str, Any]:
        """An empty section is no section, and `model: eegnet` names a kind."""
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
            raise ValueError("validation.nested: it locks subjects away, as validation.holdout does. Keep one of them")
        if self.validation.nested and self.validation.leaks:
            raise ValueError("validation.nested: it splits subjects. Use it with validation.split: subject")
        return self

    @property
    def montage_channels(self) -> tuple[str, ...]:
        """All that its trials name as their own channels. Empty where every trial has the cohort's."""
        return tuple(dict.fromkeys(map(wanted_name, named_channels(self.sections()))))

    def sections(self) -> dict[str, Any]:
        """The part of the spec in which dimensions may stand."""
        return {"data": of_the_trial(self.data), "features": self.features, "model": self.model, "train": self.train}


def flatten(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested sections as dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat
