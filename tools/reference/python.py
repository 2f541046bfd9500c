"""The page of public Python names, from their signatures and docstrings."""

import inspect
from collections.abc import Iterator
from typing import Any

import griffe
from pydantic import BaseModel

import datamodules
import lightning_modules
import sweeps
from datamodules.simulation.chbmit import write_chbmit
from tools.reference.markdown import code, link, sections_of, source_of, summary, table
from tools.reference.settings import settings_of

_INTRODUCTIONS = {
    "sweeps": """\
These functions do what the commands of the same names do. They raise `sweeps.Refused` for a request that cannot be
carried out, and `sweeps.Failed` for work that could not be finished. The examples run in a folder in which
`eegsweep demo` has been run.""",
    "datamodules": """\
Every dataset is a LightningDataModule. Its settings are listed under [Datasets](datasets.md), and the shared ones under
[`data`](spec.md#data). [A dataset of your own](../datasets.md#a-dataset-of-your-own) shows how to add a dataset.""",
    "lightning_modules": """\
Every model is a LightningModule. Its settings are listed under [Models](models.md), and those of training under
[`train`](spec.md#train). [With a plain Trainer](../lightning.md) shows how to train it without a sweep.""",
}


def public_names() -> dict[str, Any]:
    """Each public function and class by its full name. A package's functions come before its classes."""
    found = {
        f"{package.__name__}.{name}": getattr(package, name)
        for package in (sweeps, datamodules, lightning_modules)
        for name in sorted(package.__all__, key=lambda name: name[0].isupper())
    }
    return found | {"datamodules.simulation.chbmit.write_chbmit": write_chbmit}


def page() -> list[str]:
    blocks = [
        "# Python API",
        "The names on this page are the public interface. Other names may change between releases.",
    ]
    for package, introduction in _INTRODUCTIONS.items():
        names = {name: value for name, value in public_names().items() if name.startswith(f"{package}.")}
        overview = table(["Name", "Purpose"], ([link(name), summary(value.__doc__)] for name, value in names.items()))
        blocks += [f"## `{package}`", introduction, overview]
        for name, value in names.items():
            blocks += [f"### `{name}`", *_entry(value)]
    return blocks


def _entry(value: Any) -> Iterator[str]:
    if inspect.isfunction(value):
        yield code(_signature(value), "python")
    for section in sections_of(value):
        match section:
            case griffe.DocstringSectionText():
                yield section.value
            case griffe.DocstringSectionOtherParameters():
                yield _named("Keyword", section)
            case griffe.DocstringSectionParameters():
                yield _named("Parameter", section)
            case griffe.DocstringSectionAttributes():
                yield _named("Attribute", section)
            case griffe.DocstringSectionReturns():
                yield f"**Returns:** {section.value[0].description}"
            case griffe.DocstringSectionAdmonition(title="Example"):
                yield from _fields(value)
                yield code(section.value.description, "python")
            case _:
                raise ValueError(f"The docstring of {value.__name__} has a section that this page cannot show.")


def _signature(function: Any) -> str:
    source, lines = source_of(function), [f"{function.__name__}("]
    for parameter in source.parameters:
        if parameter.kind is griffe.ParameterKind.keyword_only and "    *," not in lines:
            lines.append("    *,")
        if parameter.kind is griffe.ParameterKind.var_keyword:
            lines.append(f"    **{parameter.name}: {parameter.annotation},")
        else:
            default = "" if parameter.default is None else f" = {parameter.default}"
            lines.append(f"    {parameter.name}: {parameter.annotation}{default},")
    return "\n".join([*lines, f") -> {source.returns}"])


def _named(heading: str, section: griffe.DocstringSection) -> str:
    return table([heading, "Description"], ([f"`{item.name}`", item.description] for item in section.value))


def _fields(value: Any) -> Iterator[str]:
    """The parameters of a record are its fields."""
    if value is datamodules.DataSettings:
        yield "Its fields are listed under [`data`](spec.md#data)."
    elif inspect.isclass(value) and issubclass(value, BaseModel):
        rows = [
            [f"`{name}`", "yes" if setting.is_required else "no", setting.description]
            for name, setting in settings_of(value).items()
        ]
        yield table(["Parameter", "Required", "Description"], rows)
