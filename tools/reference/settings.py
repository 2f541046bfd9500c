"""Each setting of a pydantic model as a user may write it. Both the pages and the schema are made from this.

A description is the docstring under the field. It is read here and not by pydantic's `use_attribute_docstrings`, which
would parse the source of every settings class each time that eegsweep starts.
"""

import inspect
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, get_args

from pydantic import BaseModel, BeforeValidator
from pydantic_core import to_jsonable_python

from datamodules.features.bands import NAMED_BANDS, BandFeature
from datamodules.features.connectivity import MEASURES, Connectivity
from datamodules.features.markers import GROUPS, Markers
from datamodules.records import ReadHints
from datamodules.settings import DataSettings
from lightning_modules.models.rect_cnn import RectCNNSettings
from lightning_modules.settings import TrainSettings
from sweeps.scoring.metrics import OBJECTIVES
from sweeps.spec.resources import Resources
from sweeps.spec.samplers import SAMPLERS
from sweeps.spec.spec import Search
from tools.reference.markdown import one_line, source_of

Schema = dict[str, Any]
"""A JSON Schema. Two keys are ours: `section` holds a nested settings class, and `title` names a form in the pages."""

NULL: Schema = {"type": "null"}
REFERENCE: Schema = {"type": "string", "pattern": ".+:.+", "title": "`file.py:name`"}
_INTERNAL = {"code_files", "code_digest", "input_channels"}
"""Fields that eegsweep fills in, and that no spec should set."""


def one_of(names: Any) -> Schema:
    return {"type": "string", "enum": list(names)}


_EDGES: Schema = {"type": "array", "items": [{"type": "number", "minimum": 0}] * 2, "minItems": 2, "maxItems": 2}
_IN_ANY_CASE = "|".join("".join(f"[{letter}{letter.upper()}]" for letter in name) for name in NAMED_BANDS)
_BAND: Schema = {
    "title": "band",
    "anyOf": [
        one_of(NAMED_BANDS),
        {"type": "string", "pattern": rf"^({_IN_ANY_CASE}|([^:]+:)?\s*[0-9.]+\s*-\s*[0-9.]+\s*)$"},
        _EDGES,
        {"type": "object", "additionalProperties": _EDGES, "minProperties": 1},
        {"type": "object", "required": ["low_hz", "high_hz"]},
    ],
}
_SIZE: Schema = {"type": "string", "pattern": r"^\s*[1-9][0-9]*\s*[xX]\s*[1-9][0-9]*\s*$", "title": "size"}

# A validator is a function, so pydantic's schema cannot say what it accepts. These two tables say it instead.
_TEXT_MEANS: dict[tuple[type, str], Schema] = {
    (BandFeature, "bands"): _BAND,
    (Connectivity, "measures"): one_of(MEASURES),
    (Markers, "groups"): one_of(GROUPS),
    (RectCNNSettings, "kernels"): _SIZE,
    (RectCNNSettings, "pooling"): _SIZE,
    (Search, "metric"): one_of(OBJECTIVES) | {"title": "[metric](metrics.md)"},
    (Search, "sampler"): {"anyOf": [one_of(SAMPLERS), REFERENCE]},
}
_ALSO_ACCEPTS: dict[tuple[type, str], list[Schema]] = {
    (DataSettings, "notch_hz"): [NULL],
    (DataSettings, "steps"): [NULL],
    (ReadHints, "overrule"): [{"type": "string", "pattern": "[,-]", "title": ""}],
    (Resources, "parallel_folds"): [{"type": "boolean"}],
    (TrainSettings, "precision"): [{"type": "integer", "enum": [16, 32], "title": ""}],
}


@dataclass(frozen=True)
class Setting:
    description: str
    schema: Schema
    default: Any
    is_required: bool


@cache
def settings_of(model: type[BaseModel]) -> dict[str, Setting]:
    properties, settings = model.model_json_schema()["properties"], {}
    for name, field in model.model_fields.items():
        if name in _INTERNAL:
            continue
        text = _looked_up(_TEXT_MEANS, model, name)
        forms = alternatives(_tidied(properties[name], next(classes_in(field.annotation), None), text))
        if _has_a_short_form(model, name):
            forms = [*(form["items"] for form in forms if isinstance(form.get("items"), dict)), *forms]
        forms += _looked_up(_ALSO_ACCEPTS, model, name) or []
        default = None if field.is_required() else to_jsonable_python(field.get_default(call_default_factory=True))
        settings[name] = Setting(_description(model, name), any_of(forms), default, field.is_required())
    return settings


def own_settings(model: type[BaseModel], base: type[BaseModel]) -> dict[str, Setting]:
    """The settings that a subclass adds, or to which it gives another meaning."""
    shared = {name: setting.description for name, setting in settings_of(base).items()}
    return {name: setting for name, setting in settings_of(model).items() if setting.description != shared.get(name)}


def alternatives(schema: Schema) -> list[Schema]:
    return list(schema["anyOf"]) if set(schema) == {"anyOf"} else [schema]


def any_of(forms: list[Schema]) -> Schema:
    distinct = [form for index, form in enumerate(forms) if form not in forms[:index]]
    return distinct[0] if len(distinct) == 1 else {"anyOf": distinct}


def _description(model: type[BaseModel], name: str) -> str:
    """A field that is declared again only to change its default keeps the inherited description."""
    for owner in model.__mro__:
        if name in inspect.get_annotations(owner) and (docstring := source_of(owner).members[name].docstring):
            return one_line(docstring.value)
    return ""


def _looked_up(entries: dict[tuple[type, str], Any], model: type[BaseModel], name: str) -> Any:
    return next((entries[owner, name] for owner in model.__mro__ if (owner, name) in entries), None)


def _has_a_short_form(model: type[BaseModel], name: str) -> bool:
    """Every list that has a validator before its type also accepts a single item."""
    validators = [decorator.info for decorator in model.__pydantic_decorators__.field_validators.values()]
    in_the_class = any(validator.mode == "before" and name in validator.fields for validator in validators)
    return in_the_class or any(isinstance(item, BeforeValidator) for item in model.model_fields[name].metadata)


def classes_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from classes_in(argument)


def _tidied(node: Any, section: type[BaseModel] | None, text: Schema | None) -> Any:
    """Pydantic's schema of one field in draft 7, which editors support best, with `text` in place of any string."""
    if isinstance(node, list):
        return [_tidied(item, section, text) for item in node]
    if not isinstance(node, dict):
        return node
    if "$ref" in node:
        return {"section": section}
    tidy = {
        "items" if key == "prefixItems" else key: _tidied(value, section, text)
        for key, value in node.items()
        if key not in ("title", "default", "description")
    }
    if "const" in tidy:
        tidy["enum"] = [tidy.pop("const")]
    if tidy.get("pattern") == REFERENCE["pattern"]:
        return REFERENCE
    return text if text and tidy == {"type": "string"} else tidy
