"""Sort a DataModule's keywords into the sections of a spec that they come from."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, NonNegativeInt

from datamodules.cohort.folds import ValidationSettings
from datamodules.errors import DataError
from datamodules.features import feature_class
from datamodules.features.base import Feature
from datamodules.records import Frozen
from datamodules.serving.fold import Batching
from datamodules.settings import DataSettings
from eegsweep_settings import choices, validated


class _Own(Frozen):
    """The keywords that no section of a spec has."""

    fold: NonNegativeInt | Literal["holdout", "refit"] = 0
    seed: NonNegativeInt = 0
    cache: Path | None = None


@dataclass(frozen=True)
class FoldChoice:
    """The fold that a DataModule serves when it is used outside a sweep."""

    feature: Feature
    validation: ValidationSettings
    sets_validation_aside: bool
    batching: Batching
    fold: int | Literal["holdout", "refit"]
    seed: int
    cache: Path


def sort_keywords(
    owner: str, settings_class: type[DataSettings], given: Mapping[str, Any]
) -> tuple[DataSettings, FoldChoice]:
    """Split the keywords into data settings and a `FoldChoice`. `owner` is the class name to use in errors."""
    data = {"dataset": owner.lower()} | _those_of(settings_class, given)
    settings = validated(settings_class, data, owner, DataError)
    settings = settings.model_copy(update={"path": settings.path.expanduser().resolve()})
    # A simulated cohort's `seed` seeds the folds too.
    others = {name: value for name, value in given.items() if name not in data or name == "seed"}
    return settings, choose_fold(owner, others, also_known=list(settings_class.model_fields))


def choose_fold(owner: str, given: Mapping[str, Any], also_known: list[str]) -> FoldChoice:
    known = ["features", *_Own.model_fields, *ValidationSettings.model_fields, *Batching.model_fields]
    if unknown := [name for name in given if name not in known]:
        raise DataError(f"{owner} has no setting {unknown[0]}. {choices(unknown[0], [*also_known, *known])}")
    if given.get("nested"):
        raise DataError(
            f"{owner}: nested folds are available only in a sweep. Use holdout, or take a fold from sweeps.rebuild."
        )
    own, validation = validated(_Own, _those_of(_Own, given), owner, DataError), _those_of(ValidationSettings, given)
    sets_aside = validation.get("inner_fraction") != 0
    if not sets_aside:
        del validation["inner_fraction"]
    return FoldChoice(
        feature=_feature(owner, given.get("features", "raw")),
        validation=validated(ValidationSettings, validation, owner, DataError),
        sets_validation_aside=sets_aside,
        batching=validated(Batching, _those_of(Batching, given), owner, DataError),
        fold=own.fold,
        seed=own.seed,
        cache=Path(own.cache or os.environ.get("EEGSWEEP_CACHE") or "~/.cache/eegsweep").expanduser(),
    )


def _feature(owner: str, features: str | Mapping[str, Any]) -> Feature:
    section = {"kind": features} if isinstance(features, str) else dict(features)
    kind = section.setdefault("kind", "bands" if "bands" in section else "raw")
    return validated(feature_class(kind), section, owner, DataError)


def _those_of(section: type[BaseModel], given: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in given.items() if name in section.model_fields}
