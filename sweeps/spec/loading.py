"""Load a spec from a file, a recipe's name or a mapping, and make it independent of its location."""

import json
import unicodedata
from collections.abc import Iterator, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple

from datamodules.errors import DataError
from datamodules.readers.text import read_text
from eegsweep_settings import choices, user_code, user_files
from sweeps.errors import Refused, checked
from sweeps.spec import yaml_text
from sweeps.spec.space import dimension_of
from sweeps.spec.spec import Spec

_RECIPES = Path(__file__).parent.parent / "recipes"
_READ_BY_CALLBACKS = (".ckpt", ".npy", ".npz", ".pt", ".pth", ".safetensors")
"""The suffixes of files that callbacks read. Any other file that a callback names is assumed to be its output."""
SpecSource = str | Path | Mapping[str, Any]


class Loaded(NamedTuple):
    spec: Spec
    code: dict[str, str]
    """The user's source files, keyed by path relative to the spec, and an entry for each file that a setting names."""


def recipes() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_RECIPES.glob("*.yaml"))}


def parse_overrides(assignments: list[str]) -> dict[str, Any]:
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise Refused(f"--set {assignment}: write it as key=value, as in --set train.epochs=5.")
        overrides[key.strip()] = yaml_text.parse(text, f"--set {key}")
    return overrides


def load(source: SpecSource, *, data: str | Path | None = None, overrides: Mapping[str, Any] | None = None) -> Loaded:
    """Paths in a spec are relative to it. Those given in `data` or `overrides` are relative to the working folder."""
    if isinstance(source, Mapping):
        tree, folder = _copy(source), Path.cwd()
    else:
        path = _find(source)
        tree, folder = _read(path), path.parent.resolve()
    data_folder = table_folder = folder
    for key, value in _copy({**(overrides or {}), **({"data.path": str(data)} if data else {})}).items():
        _assign(tree, key, value)
        if key in ("data", "data.path"):
            data_folder = Path.cwd()
        if key in ("data", "data.label_table"):
            table_folder = Path.cwd()
    if isinstance(name := tree.get("name"), str):
        # macOS folder names store accents as separate characters. A copied name must match the same name typed.
        tree["name"] = unicodedata.normalize("NFC", name)
    spec = checked(Spec, tree)
    if spec.data.get("path") is not None:
        spec = spec.model_copy(update={"data": spec.data | {"path": _located(spec.data["path"], data_folder)}})
    # A table that is not found here may be in the data's folder, where the dataset looks next.
    if isinstance(table := spec.data.get("label_table"), str) and Path(found := _located(table, table_folder)).exists():
        spec = spec.model_copy(update={"data": spec.data | {"label_table": found}})
    code: dict[str, str] = {}
    for reference in sorted(references(spec) | references_in({"kind": spec.search.sampler})):
        code |= user_code.collect(reference, folder)
    return Loaded(spec, code | _named_files([spec.data, spec.features, spec.model, spec.train], [folder, Path.cwd()]))


def _named_files(value: Any, folders: list[Path], suffixes: tuple[str, ...] = ()) -> dict[str, str]:
    """Collect the files named by `train.init_from` and by the arguments of the user's classes and functions."""
    found: dict[str, str] = {}
    if isinstance(value, list):
        for item in value:
            found |= _named_files(item, folders, suffixes)
    elif isinstance(value, dict):
        is_users = any(map(user_code.is_reference, _values_of((), value.get("kind"), is_wanted=True)))
        for key, item in value.items():
            if key == "init_from" or (is_users and key not in ("kind", "data", "features", "train")):
                found |= user_files.collect(item, folders, suffixes)
            else:
                found |= _named_files(item, folders, _READ_BY_CALLBACKS if key == "callbacks" else suffixes)
    return found


def _located(value: Any, folder: Path) -> str:
    if isinstance(value, dict | list):
        raise Refused("data.path: it must name one file or folder. To combine several, use the dataset `joined`.")
    written = str(value).strip()
    try:
        path = folder / Path(written).expanduser()
        if not path.exists():
            path = folder / Path(written.replace("\\", "/")).expanduser()
        return str(path.resolve())
    except (OSError, RuntimeError, ValueError):
        raise Refused(
            f"data.path: {written[:80]!r} is not a valid path. Check it, and write Windows paths without double quotes."
        ) from None


def _copy(values: Mapping[str, Any]) -> dict[str, Any]:
    return dict(json.loads(json.dumps(dict(values), default=str)))


def _find(source: str | Path) -> Path:
    path = Path(source).expanduser()
    if path.is_file():
        return path
    if str(source) in recipes():
        return recipes()[str(source)]
    if path.is_dir():
        raise Refused(f"{source} is a folder, not a spec. `eegsweep init {source}` writes a spec for it.")
    raise Refused(f"{source} is neither a file nor a recipe. {choices(source, recipes())}")


def _read(path: Path) -> dict[str, Any]:
    if path.stat().st_size > yaml_text.MAX_BYTES:
        raise Refused(f"{path} is larger than a spec may be ({yaml_text.MAX_BYTES // 1024} KiB). Is it the right file?")
    try:
        text = read_text(path, comment="#")
    except DataError as error:
        raise Refused(f"{str(error).split('. ')[0]}. Save the spec as UTF-8.") from None
    tree = yaml_text.parse(text, str(path))
    if not isinstance(tree, dict):
        raise Refused(f"{path} is not a spec: it needs name, data and model. `eegsweep init DATA` writes one.")
    return tree


def _assign(tree: dict[str, Any], key: str, value: Any) -> None:
    *sections, last = key.split(".")
    branches = [tree]
    for section, following in zip(sections, [*sections[1:], last], strict=False):
        branches = [inner for branch in branches for inner in _open(branch, section, following)]
        if not all(isinstance(branch, dict) for branch in branches):
            raise Refused(f"--set {key}: {section} is not a section of settings here. Set {section} as a whole.")
    for branch in branches:
        branch[last] = deepcopy(value)


def _open(tree: dict[str, Any], section: str, following: str) -> list[Any]:
    """Return the section in a list. If it is a choice and `following` is a setting, return all of its options."""
    tree[section] = _written_out(section, tree.get(section))
    if dimension_of(tree[section]) != "choice" or following == "choice":
        return [tree[section]]
    options = tree[section]["choice"]
    if not isinstance(options, list):
        return [options]
    options[:] = [_written_out(section, option) for option in options]
    return options


def _written_out(section: str, value: Any) -> Any:
    if isinstance(value, str) and section in ("model", "features"):
        return {"kind": value}
    return {} if value is None else value


def references(spec: Spec) -> set[str]:
    """Return the references to the user's own classes and functions that the spec's trials need."""
    return references_in([spec.data, spec.features, spec.model, spec.train])


def starting_weights(spec: Spec) -> list[str]:
    """Return every value that `train.init_from` may take."""
    return sorted(set(_values_of(("init_from",), [spec.model, spec.train])))


def references_in(settings: Any) -> set[str]:
    return set(filter(user_code.is_reference, _values_of(("steps", "kind", "dataset"), settings)))


def _values_of(keys: tuple[str, ...], value: Any, is_wanted: bool = False) -> Iterator[str]:
    """Yield the strings under any of `keys`, at any depth, including every option of a choice."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _values_of(keys, item, key in keys or (is_wanted and key in ("choice", "subsets")))
    elif isinstance(value, list):
        for item in value:
            yield from _values_of(keys, item, is_wanted)
    elif is_wanted and isinstance(value, str):
        yield value
