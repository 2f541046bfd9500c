"""The JSON Schema of a spec, with which editors complete and check it.

It checks each key and value alone. Rules that relate settings to each other or to the data are left to eegsweep.
"""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from datamodules.datasets import DATASETS, dataset_class
from datamodules.datasets.joined import COHORT_SETTINGS, JoinedSource
from datamodules.features import FEATURES
from datamodules.features.base import Feature
from datamodules.features.user import UserFeature
from datamodules.settings import DataSettings, Step
from lightning_modules.settings import ModelSettings, TrainSettings
from lightning_modules.table import MODELS, model_class
from sweeps.spec.searchable import SEARCHABLE_KEYS
from sweeps.spec.spec import Spec
from tools.reference.settings import (
    NULL,
    REFERENCE,
    Schema,
    Setting,
    alternatives,
    any_of,
    one_of,
    own_settings,
    settings_of,
)

_DIMENSIONS = {
    "choice": "Search over these options.",
    "int": "Search over the whole numbers from the first to the second.",
    "uniform": "Search over the numbers from the first to the second.",
    "log": "Search over the numbers from the first to the second, on a logarithmic scale.",
    "subsets": "Search over the non-empty subsets of these items.",
    "each": "Choose one of these options for each block, as many times as the model's `depth`.",
}
_ENDS = {"int": {"type": "integer"}, "uniform": {}, "log": {"exclusiveMinimum": 0}}
_SUBSET_LIMITS: dict[str, Schema] = {
    "require": {"description": "The items that every subset must hold."},
    "min": {"description": "The fewest items in a subset.", "type": "integer", "minimum": 1},
    "max": {"description": "The most items in a subset.", "type": "integer", "minimum": 1},
}
# eegsweep reads 1e-4 as a number, but a YAML 1.1 parser such as PyYAML reads it as text.
_NUMBER = {
    "type": ["number", "string"],
    "pattern": r"^[-+]?[0-9.]+[eE][-+]?[0-9]+$",
    "patternErrorMessage": "Expected a number.",
}


def spec_schema() -> Schema:
    builder = _Builder()
    top = builder.section(Spec, "", searched=False)
    top["properties"]["data"] = _described(settings_of(Spec)["data"], builder.data())
    for name, schema in builder.searched_sections().items():
        top["properties"][name] = _described(settings_of(Spec)[name], schema)
    for name, setting in settings_of(Spec).items():
        if not setting.is_required:  # A key with nothing under it counts as left out.
            described = top["properties"][name]
            described |= {"if": NULL, "else": described.pop("allOf")[0]}
    heading = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "An eegsweep spec"}
    return heading | top | {"definitions": builder.definitions}


class _Builder:
    def __init__(self) -> None:
        self.definitions = {kind: _dimension(kind) for kind in _DIMENSIONS}
        self._defined: dict[str, Schema] = {}

    def section(self, model: type[BaseModel], path: str, *, searched: bool) -> Schema:
        settings = settings_of(model)
        schema: Schema = {"type": "object", "properties": self._properties(model, settings, path, searched=searched)}
        if required := [name for name, setting in settings.items() if setting.is_required]:
            schema["required"] = required
        return schema | {"additionalProperties": model.model_config.get("extra") == "allow"}

    def data(self) -> Schema:
        """`path` is not required, because `--data` may give it."""
        fixed = {name: setting for name, setting in settings_of(DataSettings).items() if name not in SEARCHABLE_KEYS}
        shared = self._properties(DataSettings, fixed, "data", searched=False) | self._searched_data()
        of_a_source = {name: schema for name, schema in shared.items() if name not in COHORT_SETTINGS}
        of_a_source |= self._properties(JoinedSource, settings_of(JoinedSource), "data.sources", searched=False)
        self.definitions["source"] = self._of_a_dataset(of_a_source, [name for name in DATASETS if name != "joined"])
        self.definitions["source"]["required"].append("path")
        return self._of_a_dataset(shared, list(DATASETS), REFERENCE)

    def searched_sections(self) -> dict[str, Schema]:
        train = self._or_a_choice("train", self.section(TrainSettings, "train", searched=True))
        features = self._of_a_kind("features", Feature, FEATURES, {})
        pool = self._properties(UserFeature, own_settings(UserFeature, Feature), "features", searched=True)
        features["allOf"].append({"if": _where("kind", REFERENCE), "then": {"properties": {"pool": pool["pool"]}}})
        features = self._or_a_choice("features", features)
        data = self._or_a_choice("model.data", {"type": "object", **_only(self._searched_data())})
        overrides = {
            name: {"description": f"Settings of `{name}` for this model alone.", "allOf": [schema]}
            for name, schema in {"features": features, "train": train, "data": data}.items()
        }
        model = self._of_a_kind(
            "model", ModelSettings, {kind: model_class(kind).Settings for kind in MODELS}, overrides
        )
        return {
            "features": features,
            "model": self._or_a_choice("model", model | {"required": ["kind"]}),
            "train": train,
        }

    def _searched_data(self) -> dict[str, Schema]:
        settings = {name: settings_of(DataSettings)[name] for name in SEARCHABLE_KEYS}
        return self._properties(DataSettings, settings, "data", searched=True)

    def _of_a_dataset(self, shared: dict[str, Schema], names: list[str], *other_names: Schema) -> Schema:
        cases = []
        for name in names:
            model = dataset_class(name).Settings
            own = self._properties(model, own_settings(model, DataSettings), f"data.{name}", searched=False)
            cases.append({"if": _where("dataset", {"const": name}), "then": _only(own, besides=shared)})
        dataset = _described(settings_of(DataSettings)["dataset"], _published(any_of([one_of(names), *other_names])))
        return {"type": "object", "properties": shared | {"dataset": dataset}, "required": ["dataset"], "allOf": cases}

    def _of_a_kind(
        self, path: str, base: type[BaseModel], kinds: Mapping[str, type[BaseModel]], shared: dict[str, Schema]
    ) -> Schema:
        """A section whose `kind` decides its other keys. A user's own kind may have any keys."""
        name = any_of([one_of(kinds), REFERENCE])
        kind = self._value(base, name, f"{path}.kind", searched=True)
        shared = {"kind": _described(settings_of(base)["kind"], kind)} | shared
        cases: list[Schema] = [{"if": {"type": "string"}, "then": _published(name)}]
        of_any_kind: dict[str, list[Schema]] = {}
        for kind_name, model in kinds.items():
            own = self._properties(model, own_settings(model, base), f"{path}.{kind_name}", searched=True)
            cases.append({"if": _where("kind", {"const": kind_name}), "then": _only(own, besides=shared)})
            for key, schema in own.items():
                of_any_kind.setdefault(key, []).append(schema["allOf"][0])
        # Where the kind is left out or is itself searched, a key must at least belong to some kind.
        undecided = {"properties": {"kind": _where("choice", {"items": one_of(kinds)})}}
        loose = _only({key: any_of(schemas) for key, schemas in of_any_kind.items()}, besides=shared)
        cases.append({"if": undecided, "then": loose})
        return {"type": ["object", "string"], "properties": shared, "allOf": cases}

    def _or_a_choice(self, name: str, section: Schema) -> Schema:
        choice = _searched_by("choice", _reference(name))
        self.definitions[name] = {"if": _where("choice", {}), "then": choice, "else": section}
        return _reference(name)

    def _properties(
        self, model: type[BaseModel], settings: Mapping[str, Setting], path: str, *, searched: bool
    ) -> dict[str, Schema]:
        return {
            name: _described(
                setting, self._value(model, setting.schema, f"{path}.{name}".lstrip("."), searched=searched)
            )
            for name, setting in settings.items()
        }

    def _value(self, model: type[BaseModel], schema: Schema, path: str, *, searched: bool) -> Schema:
        """What may stand for a setting or for an item of its list. Where it is searched, that includes dimensions."""
        has_blocks = "depth" in model.model_fields
        key = repr((schema, has_blocks and "items" in repr(schema), model.model_config.get("coerce_numbers_to_str")))
        if searched and key in self._defined:
            return self._defined[key]
        forms = [self._form(model, form, path, searched=searched) for form in _flattened(schema)]
        # An editor reports the errors of the first form that fits best, and a list of items is the likeliest form.
        forms.sort(key=lambda form: not isinstance(form.get("items"), dict))
        if not searched:
            return any_of(forms)
        dimensions = [_searched_by("choice", _reference(path))]
        for form in forms:
            if form.get("type") in ("integer", _NUMBER["type"]):
                kinds = ["int"] if form["type"] == "integer" else list(_ENDS)
                dimensions += [_searched_by(kind, form) for kind in kinds]
            elif isinstance(form.get("items"), dict):
                dimensions += [_searched_by(kind, form["items"]) for kind in ["subsets", "each"][: 1 + has_blocks]]
        self.definitions[path] = {"anyOf": [*forms, *dimensions]}
        return self._defined.setdefault(key, _reference(path))

    def _form(self, model: type[BaseModel], form: Schema, path: str, *, searched: bool) -> Schema:
        if (section := form.get("section")) is JoinedSource:
            return _reference("source")
        if section:
            schema = self.section(section, path, searched=searched)
            return {"anyOf": [schema, _published(REFERENCE)]} if section is Step else schema
        form = _published(form)
        if form == {"type": "string"} and model.model_config.get("coerce_numbers_to_str"):
            return {"type": ["string", "number"]}
        if form.get("type") == "number":
            return form | _NUMBER
        if isinstance(items := form.get("items"), list):
            ends = [self._value(model, item, f"{path}.{at}", searched=searched) for at, item in enumerate(items)]
            return form | {"items": ends}
        for key in ("items", "additionalProperties"):
            if isinstance(form.get(key), dict):
                form[key] = self._value(model, form[key], f"{path}.{key}", searched=searched)
        return form


def _flattened(schema: Schema) -> list[Schema]:
    forms = alternatives(_published(schema))
    return [schema] if len(forms) == 1 else [inner for form in forms for inner in _flattened(form)]


def _published(schema: Schema) -> Schema:
    """Without the titles that only the pages use."""
    kept = {key: value for key, value in schema.items() if key != "title"}
    return kept | {"anyOf": list(map(_published, kept["anyOf"]))} if "anyOf" in kept else kept


def _described(setting: Setting, schema: Schema) -> Schema:
    default = {} if setting.default in (None, {}) else {"default": setting.default}
    return {"description": setting.description, **default, "allOf": [schema]}


def _reference(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


def _where(key: str, schema: Schema) -> Schema:
    return {"type": "object", "properties": {key: _published(schema)}, "required": [key]}


def _only(properties: dict[str, Schema], besides: Mapping[str, Any] | None = None) -> Schema:
    """No other keys than these. The keys in `besides` are checked elsewhere."""
    known = {"patternProperties": {f"^({'|'.join(besides)})$": True}} if besides else {}
    return {"properties": properties, **known, "additionalProperties": False}


def _dimension(kind: str) -> Schema:
    values: Schema = {"description": _DIMENSIONS[kind], "type": "array", "minItems": 1}
    if kind in _ENDS:
        values |= {"minItems": 2, "maxItems": 2, "items": _ENDS[kind]}
    limits = _SUBSET_LIMITS if kind == "subsets" else {}
    return {"type": "object", "required": [kind], **_only({kind: values, **limits})}


def _searched_by(kind: str, items: Schema) -> Schema:
    return {"allOf": [_reference(kind)], "properties": {kind: {"items": items}}}
