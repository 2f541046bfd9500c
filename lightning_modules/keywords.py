"""Sort a module's keywords into its data's shape, its own settings and those of training."""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any, NamedTuple

from pydantic import BaseModel

from eegsweep_settings import choices, validated
from lightning_modules.errors import ModelError
from lightning_modules.settings import ModelSettings, TrainSettings
from lightning_modules.shape import Shape

_SHAPE_KEYWORDS = [field.name for field in fields(Shape)]
_REQUIRED = [field.name for field in fields(Shape) if field.default is MISSING]


class _Shaped(BaseModel):
    shape: Shape


class Keywords(NamedTuple):
    shape: Shape
    model: ModelSettings
    train: TrainSettings

    def plain(self) -> dict[str, Any]:
        """Return the keywords as plain numbers, strings and lists, so that a checkpoint loads with
        `weights_only=True`.
        """
        shape: dict[str, Any] = _Shaped(shape=self.shape).model_dump(mode="json")["shape"]
        if self.shape.task == "classify":  # Omit the default task, to match the checkpoints of earlier releases.
            del shape["task"]
        return shape | self.model.model_dump(mode="json") | self.train.model_dump(mode="json")


def sort_keywords(owner: str, settings_class: type[ModelSettings], given: Mapping[str, Any]) -> Keywords:
    """Split the keywords into shape, model settings and training settings. `owner` is the class name for errors."""
    if missing := [name for name in _REQUIRED if name not in given]:
        raise ModelError(f"{owner} needs {', '.join(missing)}. Take them from the data, as in {owner}(**data.shape).")
    known = [*_SHAPE_KEYWORDS, *settings_class.model_fields, *TrainSettings.model_fields]
    if unknown := [name for name in given if name not in known]:
        raise ModelError(f"{owner} has no setting {unknown[0]}. {choices(unknown[0], known)}")

    def those_of(names: Any) -> dict[str, Any]:
        return {name: value for name, value in given.items() if name in names}

    return Keywords(
        validated(_Shaped, {"shape": those_of(_SHAPE_KEYWORDS)}, owner, ModelError).shape,
        validated(settings_class, those_of(settings_class.model_fields), owner, ModelError),
        validated(TrainSettings, those_of(TrainSettings.model_fields), owner, ModelError),
    )
