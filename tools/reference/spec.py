"""The pages of settings: the sections of a spec, and each dataset, kind of features, model and metric."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from datamodules.datasets import DATASETS, dataset_class
from datamodules.features import FEATURES
from datamodules.features.base import Feature
from datamodules.features.user import UserFeature
from datamodules.records import ReadHints
from datamodules.settings import DataSettings
from lightning_modules.settings import ModelSettings, TrainSettings
from lightning_modules.table import MODELS, model_class
from sweeps.scoring.metrics import METRICS
from sweeps.spec.searchable import SEARCHABLE_KEYS
from sweeps.spec.spec import Spec
from sweeps.spec.yaml_text import inline
from tools.reference.markdown import ROOT, link, prose_of, summary, table
from tools.reference.settings import Schema, Setting, alternatives, own_settings, settings_of

_TYPES = {"boolean": "`true` or `false`", "string": "text", "object": "mapping"}
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
_OUR_CHOICE = 'A default is called "our choice" where the publication does not give a value.'
_SECTION_NOTES = {
    "data": f"""\
These settings apply to every dataset, and [each dataset adds its own](datasets.md). Only these may be searched:
{", ".join(f"`{key}`" for key in SEARCHABLE_KEYS)}.
[Preprocessing](../preprocessing.md) explains the stages.""",
    "features": "The other keys depend on the kind. [Features](features.md) lists them. Any of them may be searched.",
    "model": """\
The other keys depend on the kind. [Models](models.md) lists them. Any of them may be searched. A model may also have
[its own `features`, `train` and `data`](../spec.md#searching-across-models).""",
    "train": "Any of these may be searched. [Models and training](../models.md#train) has more detail.",
    "validation": "[Writing a spec](../spec.md#validation) explains the folds and the unit.",
    "search": "[How a search runs](../search.md) explains the samplers, pruning and resuming.",
    "resources": "[GPUs and clusters](../cluster.md) has more detail.",
}


def sections_page() -> list[str]:
    top = settings_of(Spec)
    shared = {name: one for name, one in settings_of(DataSettings).items() if name not in ReadHints.model_fields}
    sections = {
        "data": shared,
        "features": settings_of(Feature),
        "model": settings_of(ModelSettings),
        "train": settings_of(TrainSettings),
    } | {name: settings_of(one.schema["section"]) for name, one in top.items() if "section" in one.schema}
    blocks = [
        "# Spec settings",
        "This page lists the keys of a spec. [Writing a spec](../spec.md) shows a whole spec, and how to\n"
        "search over a setting. Where the default is `null`, the setting is off, or its description says how the\n"
        "value is chosen.",
        *_table({name: setting for name, setting in top.items() if name not in sections}),
        "The other keys are sections. Only `data` and `model` are required.",
        table(["Section", "Purpose"], ([link(name), top[name].description] for name in sections)),
    ]
    for name, settings in sections.items():
        blocks += [f"## `{name}`", f"{top[name].description}\n{_SECTION_NOTES.get(name, '')}".strip()]
        if name != "features":  # Its `kind` is optional in a spec, and has a page of its own.
            blocks += _with_subsections(name, settings)
        if name == "data":
            note = "These keys of `data` give [what a file does not state](../formats.md#what-a-file-does-not-state)."
            blocks += ["### Reading files", note, *_table(settings_of(ReadHints))]
    return blocks


def datasets_page() -> list[str]:
    classes = {name: dataset_class(name) for name in DATASETS}
    blocks = [
        "# Datasets",
        "`data.dataset` names one of these datasets. Each has the settings below, and\n"
        "[the shared settings](spec.md#data).",
        table(["Dataset", "Contents"], ([link(name), summary(prose_of(one)[0])] for name, one in classes.items())),
    ]
    for name, dataset in classes.items():
        own, shared = own_settings(dataset.Settings, DataSettings), settings_of(DataSettings)
        changed = [
            f"- `{key}: {inline(setting.default)}`"
            for key, setting in settings_of(dataset.Settings).items()
            if key not in own and setting.default != shared[key].default
        ]
        blocks += [*_introduction(name, dataset, "datasets"), *_with_subsections("data", own)]
        if changed:
            blocks += ["It changes these defaults of the shared settings:", "\n".join(changed)]
    return blocks


def features_page() -> list[str]:
    rows = ([link(name), one.layout, summary(prose_of(one)[0])] for name, one in FEATURES.items())
    blocks = [
        "# Features",
        "`features.kind` names one of these kinds. The layout is the shape of one window's features, and decides\n"
        f"[which models](models.md) can take them. {_OUR_CHOICE}",
        table(["Kind", "Layout", "Contents"], rows),
    ]
    for name, feature in FEATURES.items():
        blocks += [*_introduction(name, feature, "features"), *_table(own_settings(feature, Feature))]
    note = "[A function of your own](../features.md#your-own-features) gives features with the layout vector."
    return [*blocks, "## Your own features", note, *_table(settings_of(UserFeature))]


def models_page() -> list[str]:
    rows = []
    for name, entry in MODELS.items():
        takes = (
            [entry.only_features]
            if entry.only_features
            else [k for k, one in FEATURES.items() if one.layout in entry.layouts]
        )
        rows.append([link(name), summary(prose_of(model_class(name))[0]), ", ".join(f"`{kind}`" for kind in takes)])
    blocks = [
        "# Models",
        "`model.kind` names one of these models, or [a model of your own](../own-models.md). The settings of\n"
        f"training are under [`train`](spec.md#train). {_OUR_CHOICE}",
        table(["Kind", "Model", "[Features](features.md) that it takes"], rows),
    ]
    for name in MODELS:
        model = model_class(name)
        blocks += [*_introduction(name, model, "models"), *_table(own_settings(model.Settings, ModelSettings))]
    return blocks


def metrics_page() -> list[str]:
    rows = (
        [
            f"`{metric.name}`",
            metric.in_words,
            "lower" if metric.lower_is_better else "higher",
            "yes" if metric.objective else "no",
            ", ".join(f"`{task}`" for task in metric.tasks),
        ]
        for metric in METRICS.values()
    )
    return [
        "# Metrics",
        "`search.metric` and `compare --metric` accept any metric of the sweep's task that can rank trials. An\n"
        "unknown name is an error.",
        table(["Name", "Meaning", "Better when", "Can rank trials", "Tasks"], rows),
        """\
With two classes, a metric refers to the positive class. With more classes, it is the mean over the classes, each scored
against the rest, and the Brier score is their sum. The values equal those of scikit-learn, and the correlations equal
those of SciPy. [The intervals](../statistics.md#intervals) are computed over subjects.

A metric within a site needs `validation.split: site`. The metrics of events need
[continuous recordings](../guide/labels-in-time.md) and a split by subject. False alarms, the time under alarm and the
delay cannot rank trials, because a detector that never raises an alarm would have the lowest value of each.""",
    ]


def _introduction(name: str, defined: Any, topic: str) -> Iterator[str]:
    """The heading and the docstring, and a link where the page that explains the topic has a heading of this name."""
    yield f"## `{name}`"
    yield from prose_of(defined)
    explanation = (ROOT / "docs" / f"{topic}.md").read_text(encoding="utf-8")
    if heading := re.search(rf"^## (.*`{name}`.*|{name})$", explanation, re.MULTILINE | re.IGNORECASE):
        anchor = re.sub(r"[^\w -]", "", heading[1]).lower().replace(" ", "-")
        yield f"[More about `{name}`](../{topic}.md#{anchor})"


def _with_subsections(path: str, settings: Mapping[str, Setting]) -> Iterator[str]:
    yield from _table(settings, path)
    for name, setting in settings.items():
        if section := _section_in(setting.schema):
            yield f"### `{path}.{name}`"
            yield from _table(settings_of(section))


def _section_in(schema: Schema) -> type[BaseModel] | None:
    forms = [form["items"] if isinstance(form.get("items"), dict) else form for form in alternatives(schema)]
    return next((form["section"] for form in forms if "section" in form), None)


def _table(settings: Mapping[str, Setting], path: str = "") -> Iterator[str]:
    rows = []
    for name, setting in settings.items():
        section = _section_in(setting.schema)
        default = "required" if setting.is_required else f"`{inline(setting.default)}`"
        key = f"[`{name}`](#{path}{name})" if section else f"`{name}`"
        rows.append(
            [key, _in_words(setting.schema), "" if "section" in setting.schema else default, setting.description]
        )
    if rows:
        yield table(["Setting", "Type", "Default", "Description"], rows)


def _in_words(schema: Schema) -> str:
    if "title" in schema:
        return str(schema["title"])
    if "anyOf" in schema:
        forms = [form for form in schema["anyOf"] if form.get("type") != "null"]
        words = ["a list of them" if form.get("items") in forms else _in_words(form) for form in forms]
        return ", or ".join(filter(None, words))
    if "section" in schema:
        return "section"
    if "enum" in schema:
        *others, last = (f"`{option}`" for option in schema["enum"])
        return f"{', '.join(others)} or {last}" if others else last
    if schema["type"] == "array":
        return (
            f"list of {len(items)} numbers"
            if isinstance(items := schema["items"], list)
            else f"list ({_in_words(items)})"
        )
    bounds = " and ".join(f"{sign} {schema[key]:,}" for key, sign in _BOUNDS.items() if key in schema)
    kind = "integer" if schema.get("multipleOf") == 1 else _TYPES.get(schema["type"], schema["type"])
    return "path" if schema.get("format") == "path" else f"{kind} {bounds}".strip()
