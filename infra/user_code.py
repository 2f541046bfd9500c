"""The user's own classes, named as `file.py:Class` or `package.module:Class`.

Files travel as text, with the sweep to its workers and with a promoted model to wherever it is loaded.
"""

import ast
import atexit
import importlib
import importlib.util
import shutil
import sys
import tempfile
import tokenize
from collections.abc import Mapping
from functools import cache
from pathlib import Path, PureWindowsPath
from types import ModuleType

from infra.errors import InfraError


def is_reference(name: object) -> bool:
    return isinstance(name, str) and ":" in name


def travels(reference: str, sources: Mapping[str, str]) -> bool:
    """Whether the class's text is among these sources, and not in an installed package."""
    return _file_of(reference) in sources


def _file_of(reference: str) -> str:
    module = reference.rpartition(":")[0]
    return PureWindowsPath(module).as_posix() if module.endswith(".py") else module.replace(".", "/") + ".py"


def collect(reference: str, folder: Path) -> dict[str, str]:
    """The text of a reference's file and of the neighbours that it imports. Empty for an installed module."""
    name = _file_of(reference)
    if not (folder / name).is_file():
        if reference.rpartition(":")[0].endswith(".py"):
            raise InfraError(f"{reference}: there is no file {folder / name}. Paths are relative to the spec.")
        return {}
    if Path(name).is_absolute() or ".." in Path(name).parts:
        raise InfraError(f"{reference}: the file must lie beside the spec or below it, to travel with the sweep.")
    sources: dict[str, str] = {}
    waiting = [Path(name)]
    while waiting:
        file = waiting.pop()
        if file.as_posix() in sources or not (folder / file).is_file():
            continue
        try:
            with tokenize.open(folder / file) as stream:
                sources[file.as_posix()] = stream.read()
            tree = ast.parse(sources[file.as_posix()], file.name)
        except (SyntaxError, ValueError) as error:
            raise InfraError(f"{folder / file} is not valid Python: {error}") from None
        for node in ast.walk(tree):
            if isinstance(node, ast.Import | ast.ImportFrom):
                modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else [node.module or ""]
                waiting += [file.parent / f"{module}.py" for module in modules]
    return sources


def load_class(reference: str, sources: Mapping[str, str]) -> type:
    module_name, _, class_name = reference.rpartition(":")
    try:
        if (file := _file_of(reference)) in sources:
            module = _execute(file, tuple(sorted(sources.items())))
        else:
            module = importlib.import_module(module_name)
    except Exception as error:
        raise InfraError(
            f"{reference} cannot be imported ({type(error).__name__}: {error}). Correct it, or install what it needs."
        ) from error
    found = getattr(module, class_name, None)
    if not isinstance(found, type):
        classes = [name for name, value in vars(module).items() if isinstance(value, type)]
        raise InfraError(
            f"{reference}: {module_name} has no class {class_name}. It has {', '.join(classes) or 'none'}."
        )
    return found


@cache
def _execute(file: str, sources: tuple[tuple[str, str], ...]) -> ModuleType:
    folder = Path(tempfile.mkdtemp(prefix="eegsweep_code_"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for name, text in sources:
        if not (folder / name).resolve().is_relative_to(folder.resolve()):
            raise ValueError(f"{name} lies outside the code's folder")
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    spec = importlib.util.spec_from_file_location(folder.name, folder / file)
    assert spec is not None and spec.loader is not None
    module = sys.modules[folder.name] = importlib.util.module_from_spec(spec)
    known = set(sys.modules)
    sys.path.insert(0, str((folder / file).parent))
    try:
        spec.loader.exec_module(module)
    finally:
        sys.path.remove(str((folder / file).parent))
        # Another sweep or model may bring its own neighbours of the same names.
        for name in ({Path(name).stem for name, _ in sources} - known) & set(sys.modules):
            del sys.modules[name]
    return module
