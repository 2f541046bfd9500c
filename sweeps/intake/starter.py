"""Write a first spec for some data, after checking that a sweep would accept it."""

import os
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from datamodules.records import Frozen
from infra.workspace import Workspace
from sweeps.errors import Refused
from sweeps.intake.layouts import labelled_layout
from sweeps.intake.targets import data_settings
from sweeps.spec import yaml_text
from sweeps.spec.loading import load, recipes
from sweeps.spec.schema import write_schema


class Starter(Frozen):
    path: Path
    name: str
    notes: tuple[str, ...]
    """What was inferred, and warnings that do not stop a sweep."""


def write_starter(
    source: Path, workspace: Workspace, *, overrides: Mapping[str, Any], output: Path | None = None, force: bool = False
) -> Starter:
    source = source.expanduser()
    name = _name(output or source)
    output = (output or Path(f"{name}.yaml")).expanduser()
    if output.is_dir():
        raise Refused(f"--output: {output} is a folder. Name a file, such as {output / f'{name}.yaml'}.")
    if output.exists() and not force:
        raise Refused(f"{output} already exists. Name another file with --output, or replace it with --force.")
    if output.resolve() == source.resolve():
        raise Refused(f"--output: {output} is the data itself. Name another file, such as {name}.yaml.")
    layout = labelled_layout(source, data_settings(overrides))

    # These imports take seconds, so they come after the quick checks above.
    from sweeps.intake.fitting import fit
    from sweeps.intake.starter_text import spec_text
    from sweeps.search.planning import check_sweep

    workspace.create()
    try:
        fitted = fit(layout.data, workspace.cache)
    except Refused as error:
        raise Refused("\n".join([*layout.notes, str(error)])) from None
    paths = {key: layout.data[key] for key in ("path", "label_table") if key in layout.data}
    text = spec_text(name, fitted, {key: _relative(path, output.resolve().parent) for key, path in paths.items()})
    absolute = {f"data.{key}": path for key, path in paths.items()}
    plan = check_sweep(load(yaml_text.parse(text, str(output)), overrides=absolute), workspace).plan
    output.parent.mkdir(parents=True, exist_ok=True)
    write_schema(output.parent)
    with output.open("w" if force else "x", encoding="utf-8") as file:
        file.write(text)
    chosen = [f"Set data.{key}: {fitted.reasons[key]}." for key in ("channels", "interpolate") if key in fitted.reasons]
    if "task" in fitted.reasons:
        chosen.append(f"Set data.task: {fitted.data['task']}, because {fitted.reasons['task']}.")
    left_out = [f"Left out: {fault}" for fault in plan.cohort.left_out]
    return Starter(path=output, name=name, notes=(*layout.notes, *chosen, *left_out, *plan.cohort.notes))


def _name(path: Path) -> str:
    path = Path(os.path.normpath(path.absolute()))
    word = path.name if path.is_dir() else path.parent.name if path.stem.lower() == "manifest" else path.stem
    name = re.sub(r"\W+", "-", unicodedata.normalize("NFC", word)).strip("-")[:60] or "my-sweep"
    # A recipe's sweep is named after the recipe, so avoid a name that would clash with it.
    return f"my-{name}" if name in recipes() else name


def _relative(path: Path, folder: Path) -> str:
    try:
        written = Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # On Windows, no relative path leads to another drive.
        return path.as_posix()
    return f"./{written}" if written.startswith(("~", " ")) else written
