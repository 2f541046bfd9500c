"""Sort a module's keywords into its data's shape, its own settings and those of training."""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from difflib import get_close_matches
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from lightning_modules.errors import ModelError
from lightning_modules.settings import ModelSettings, TrainSettings
from lightning_modules.shape import Shape

_SHAPE_KEYWORDS = [field.name for field in fields(Shape)]
_REQUIRED = [field.name for field in fields(Shape) if field.default is MISSING]
_SHAPE = TypeAdapter(Shape)


class Keywords(NamedTuple):
    shape: Shape
    model: ModelSettings
    train: TrainSettings

    def plain(self) -> dict[str, Any]:
        """Numbers, texts and lists alone, so that a checkpoint loads with `weights_only=True`."""
        shape: dict[str, Any] = _SHAPE.dump_python(self.shape, mode="json")
        return shape | self.model.model_dump(mode="json") | self.train.model_dump(mode="json")


def sort_keywords(owner: str, settings_class: type[ModelSettings], given: Mapping[str, Any]) -> Keywords:
    """`owner` names the class in errors."""
    if missing := [name for name in _REQUIRED if name not in given]:
        raise ModelError(f"{owner} needs {', '.join(missing)}. Take them from the data, as in {owner}(**data.shape).")
    known = [*_SHAPE_KEYWORDS, *settings_class.model_fields, *TrainSettings.model_fields]
    if unknown := [name for name in given if name not in known]:
        nearest = get_close_matches(unknown[0], known, n=1)
        hint = f" Did you mean {nearest[0]}?" if nearest else ""
        raise ModelError(f"{owner} has no setting {unknown[0]}.{hint} It accepts {', '.join(known)}.")

    def those_of(names: Any) -> dict[str, Any]:
        return {name: value for name, value in given.items() if name in names}

    try:
        return Keywords(
            _SHAPE.validate_python(those_of(_SHAPE_KEYWORDS)),
            settings_class(**those_of(settings_class.model_fields)),
            TrainSettings(**those_of(TrainSettings.model_fields)),
        )
    except ValidationError as error:
        fault = error.errors()[0]
        raise ModelError(f"{owner}: {fault['loc'][0]}={fault['input']!r} will not do. {fault['msg']}.") from None
