"""Load the user's own classes and functions, named as `file.py:name` or `package.module:name`.

The files are copied as text: with a sweep to its workers, and with a promoted model to wherever it is loaded. `sources`
holds that text, keyed by each file's path relative to the spec.
"""

import ast
import atexit
import builtins
import hashlib
import importlib
import importlib.metadata
import importlib.util
import json
import re
import shutil
import sys
import tempfile
import tokenize
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path, PurePosixPath, PureWindowsPath
from types import ModuleType
from typing import Any

from eegsweep_settings import choices

OWN_PACKAGES = ("datamodules", "eegsweep_settings", "infra", "lightning_modules", "sweeps")
_PREFIX = "eegsweep_code_"
_TEMPORARY_FOLDER = re.compile(rf"[^\s\"']*{_PREFIX}\w+[/\\]+")
_DRIVE = re.compile(r"^[A-Za-z]:[/\\]")
_installed_files: set[str] = set()
"""The files of the installed modules that references have named."""


class UserCodeError(ValueError):
    """The user's code cannot be found or imported. The message gives the cause and the fix."""


def is_reference(name: object) -> bool:
    return isinstance(name, str) and ":" in _DRIVE.sub("", name)


def travels(reference: str, sources: Mapping[str, str]) -> bool:
    """Whether the reference's file is among these sources, and not in an installed package."""
    return _file_of(reference) in sources


def collect(reference: str, folder: Path) -> dict[str, str]:
    """Return the text of a reference's file and of the local files that it imports. Empty for an installed module."""
    name = _file_of(reference)
    if not (folder / name).is_file():
        if reference.rpartition(":")[0].lower().endswith(".py"):
            raise UserCodeError(f"{reference}: there is no file {folder / name}. Paths are relative to the spec.")
        return {}
    if Path(name).anchor or ".." in Path(name).parts:
        raise UserCodeError(
            f"{reference}: the file must be in the spec's folder or a subfolder, so that it can be copied with the "
            "sweep."
        )

    def read(file: str) -> str | None:
        if file != name and (not _is_file_as_spelled(folder, file) or _is_of_installed_package(folder, file)):
            return None
        try:
            with tokenize.open(folder / file) as stream:
                return stream.read()
        except (SyntaxError, ValueError) as error:
            raise UserCodeError(f"{folder / file} is not valid Python: {error}") from None

    return _with_neighbours(name, read)


def needed_by(reference: str, sources: Mapping[str, str]) -> dict[str, str]:
    """Return the part of `sources` that a reference needs. Empty for an installed module."""
    return _with_neighbours(_file_of(reference), sources.get)


def distributions_for(references: Iterable[str], sources: Mapping[str, str]) -> set[str]:
    """The installed distributions that these references import, apart from eegsweep."""
    names = set()
    for reference in references:
        own = needed_by(reference, sources)
        names |= set() if own else {reference.rpartition(":")[0]}
        for file, text in own.items():
            names |= {name for name, level in _imports(file, text) if not level and not _home_of(name, file, own)}
    packages = {name.partition(".")[0] for name in names} - sys.stdlib_module_names - set(OWN_PACKAGES)
    return {name for package in packages for name in _distributions().get(package, ())}


def digest(reference: str, sources: Mapping[str, str]) -> str:
    """Hash a reference's code: its file and local imports, or every Python file of its installed package."""
    if own := needed_by(reference, sources):
        return _digest_of(sorted(own.items()))
    load(reference, sources)
    return _digest_of_package(reference.rpartition(":")[0].partition(".")[0])


def load(reference: str, sources: Mapping[str, str]) -> Any:
    """The object that a reference names. Its file is run once in a process."""
    module_name, _, name = reference.rpartition(":")
    try:
        module = _module(reference, tuple(sorted(sources.items())))
    except Exception as error:
        raise UserCodeError(
            f"{reference} cannot be imported ({describe(error)}). Correct it, or install what it needs."
        ) from error
    if not hasattr(module, name):
        public = {key: value for key, value in vars(module).items() if key[0] != "_" and type(value) is not ModuleType}
        raise UserCodeError(f"{reference}: {module_name} has no class or function {name}. {choices(name, public)}")
    return getattr(module, name)


@contextmanager
def imported_afresh() -> Iterator[None]:
    """Within the block, the user's files are imported again, as in a new process, with fresh globals and classes."""

    def take_out() -> dict[str, ModuleType]:
        _module.cache_clear()
        return {name: sys.modules.pop(name) for name in list(sys.modules) if name.startswith(_PREFIX)}

    former = take_out()
    try:
        yield
    finally:
        take_out()
        sys.modules.update(former)


def location(error: BaseException) -> str | None:
    """The last line of the user's code that an error passed through, as "my_net.py, line 12, in forward"."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if _TEMPORARY_FOLDER.search(frame.filename)]
    for frame in reversed(own or [frame for frame in frames if frame.filename in _installed_files]):
        return f"{with_own_paths(frame.filename if own else Path(frame.filename).name)}, line {frame.lineno}" + (
            "" if frame.name == "<module>" else f", in {frame.name}"
        )
    return None


def describe(error: BaseException) -> str:
    """An error's type and message, after its place in the user's code where it has one."""
    place, text = location(error), with_own_paths(f"{type(error).__name__}: {error}").rstrip(". \n")
    return f"{place}: {text}" if place else text


def with_own_paths(text: str) -> str:
    """Replace the temporary paths of the user's files in a traceback or message with their original names."""
    # The patterns below stop at a space, and on Windows this folder is in the user's home, whose name may have one.
    temporary = r"[/\\]+".join(map(re.escape, re.split(r"[/\\]", tempfile.gettempdir())))
    text = re.sub(rf"{temporary}[/\\]+(?=eegsweep_(?:code|files)_)", "", text)
    text = re.sub(r"[^\s\"']*eegsweep_files_\w+[/\\]+[0-9a-f]+[/\\]+", "", _TEMPORARY_FOLDER.sub("", text))
    return re.sub(rf"{_PREFIX}[0-9a-f]+\.", "", text)


def _file_of(reference: str) -> str:
    module = reference.rpartition(":")[0]
    return PureWindowsPath(module).as_posix() if module.lower().endswith(".py") else module.replace(".", "/") + ".py"


def _digest_of(values: Any) -> str:
    return hashlib.sha256(json.dumps(values).encode()).hexdigest()[:32]


@cache
def _digest_of_package(name: str) -> str:
    module = sys.modules[name]
    files = [file for folder in getattr(module, "__path__", ()) for file in sorted(Path(folder).rglob("*.py"))]
    if not files and getattr(module, "__file__", None):
        files = [Path(str(module.__file__))]
    return _digest_of([hashlib.sha256(file.read_bytes()).hexdigest() for file in files])


def _is_file_as_spelled(folder: Path, file: str) -> bool:
    """Python's imports are case-sensitive, even on the disks of macOS and Windows, which are not."""
    if not (folder / file).is_file():
        return False
    path = PurePosixPath(file)
    spelled = path.parent.name if path.name == "__init__.py" else path.name
    parent = path.parent.parent if path.name == "__init__.py" else path.parent
    return not spelled or spelled in {entry.name for entry in (folder / parent).iterdir()}


def _is_of_installed_package(folder: Path, file: str) -> bool:
    """Whether the file belongs to an installed package whose checkout holds the spec. It is then imported as usual."""
    top, is_inside, _ = file.partition("/")
    if not is_inside or not (folder / top / "__init__.py").is_file():
        return False
    return top in OWN_PACKAGES or top in _distributions()


@cache
def _distributions() -> Mapping[str, list[str]]:
    """The installed distributions that provide each top-level name."""
    return importlib.metadata.packages_distributions()


@cache
def _imports(file: str, text: str) -> list[tuple[str, int]]:
    """Every dotted name that a file may import, with the number of its leading dots."""
    try:
        tree = ast.parse(text, file)
    except (SyntaxError, ValueError) as error:
        raise UserCodeError(f"{file} is not valid Python: {error}") from None
    found = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found += [(alias.name, 0) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            found += [(".".join(filter(None, [node.module, alias.name])), node.level) for alias in node.names]
    return found


def _search_folders(name: str, level: int, file: str) -> list[PurePosixPath]:
    """Return the folders where an import in `file` looks for a local module: that file's folder, then the spec's."""
    path, top = PurePosixPath(file), name.partition(".")[0]
    if level:
        return list(path.parents[level - 1 : level])
    # A package's own signal.py or mne.py does not hide the real one.
    hides = top in sys.stdlib_module_names or top == path.stem
    return [PurePosixPath()] if hides else [path.parent, PurePosixPath()]


def _files_for(name: str, folder: PurePosixPath) -> Iterator[str]:
    """The files that importing a dotted name from a folder could run."""
    for part in name.split("."):
        folder /= part
        yield from (f"{folder}.py", f"{folder}/__init__.py")


def _with_neighbours(first: str, read: Callable[[str], str | None]) -> dict[str, str]:
    sources: dict[str, str] = {}
    waiting = [first]
    while waiting:
        file = waiting.pop()
        if file in sources or (text := read(file)) is None:
            continue
        sources[file] = text
        for name, level in _imports(file, text):
            for folder in _search_folders(name, level, file):
                waiting += [*_files_for(name, folder), *([str(folder / "__init__.py")] if level else [])]
    return sources


def _home_of(name: str, file: str, sources: Mapping[str, str]) -> PurePosixPath | None:
    """The folder among the sources from which `file` imports that name. None for an installed package."""
    folders = _search_folders(name, 0, file)
    return next((folder for folder in folders if any(one in sources for one in _files_for(name, folder))), None)


@cache
def _module(reference: str, sources: tuple[tuple[str, str], ...]) -> ModuleType:
    if own := needed_by(reference, dict(sources)):
        package = _package(tuple(sorted(own.items())))
        return importlib.import_module(package.module_name(_file_of(reference)))
    module = importlib.import_module(reference.rpartition(":")[0])
    _installed_files.add(getattr(module, "__file__", None) or "")
    return module


class _Package:
    """Imports some sources as one package, whose name is a hash of their text.

    This lets two models have different files with the same name, and ensures that a stored estimator finds its classes
    in any process.
    """

    def __init__(self, sources: Mapping[str, str]) -> None:
        self._sources, self._name = sources, _PREFIX + _digest_of(sorted(sources.items()))[:16]
        self._files = {self.module_name(file): file for file in sources}
        self._folder = Path(tempfile.mkdtemp(prefix=_PREFIX))
        atexit.register(shutil.rmtree, self._folder, ignore_errors=True)
        for file, text in sources.items():
            if not (self._folder / file).resolve().is_relative_to(self._folder.resolve()):
                raise ValueError(f"{file} lies outside the code's folder")
            (self._folder / file).parent.mkdir(parents=True, exist_ok=True)
            (self._folder / file).write_text(text, encoding="utf-8")

    def module_name(self, file: str) -> str:
        parts = PurePosixPath(re.sub(r"(?i)\.py$", "", file)).parts
        return ".".join([self._name, *(part.replace(".", "_") for part in parts if part != "__init__")])

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        """Python's import system asks this of everything in `sys.meta_path`."""
        if file := self._files.get(name):
            loader = _Loader(name, str(self._folder / file))
            loader.import_function = lambda *given, **named: self._import(file, *given, **named)
            return importlib.util.spec_from_file_location(name, loader.path, loader=loader)
        is_folder = any(module.startswith(f"{name}.") for module in self._files)
        return ModuleSpec(name, None, is_package=True) if is_folder else None

    def _import(
        self, file: str, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        """The `__import__` for code in `file`. Local modules are imported from this package."""
        wanted = [f"{name}.{part}" for part in fromlist or ()] or [name]
        homes = [] if level else [home for one in wanted if (home := _home_of(one, file, self._sources))]
        if not homes:
            return builtins.__import__(name, globals, locals, fromlist, level)
        parent = self.module_name(str(homes[0]))
        module = builtins.__import__(f"{parent}.{name}", fromlist=fromlist)
        return module if fromlist else sys.modules[f"{parent}.{name.partition('.')[0]}"]


class _Loader(SourceFileLoader):
    import_function: Callable[..., ModuleType]

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": self.import_function}
        super().exec_module(module)


@cache
def _package(sources: tuple[tuple[str, str], ...]) -> _Package:
    package = _Package(dict(sources))
    sys.meta_path.insert(0, package)
    return package
