"""Files that the settings of a user's model or function name, such as `weights: encoder.pt`.

Such a file is part of the configuration. `sources` has an entry for it, from `file:encoder.pt` to `DIGEST/encoder.pt`,
so whatever hashes or compares the user's code covers the file too. The bytes are kept apart under that stored name:
with the sweep, in a promoted model, and in a temporary folder of each process that uses them.
"""

import atexit
import hashlib
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any

from eegsweep_settings.user_code import UserCodeError

PREFIX = "file:"
_FOLDER = "files"
_homes: dict[Path, None] = {}
"""The folders of the sweeps that this process has opened."""
_WRITING = threading.Lock()


def collect(values: Any, folders: Sequence[Path], suffixes: Sequence[str] = ()) -> dict[str, str]:
    """Return entries for the files that any string in the settings names, each from the first folder that has it."""
    found: dict[str, str] = {}
    for text in _texts(values):
        path = next(filter(None, (_input_file(text, folder) for folder in folders)), None)
        if path and (not suffixes or path.suffix in suffixes):
            try:
                found |= add(text, path.name, path.read_bytes())
            except OSError as error:
                raise UserCodeError(f"{path} cannot be read: {error.strerror}. Check its permissions.") from error
    return found


def add(text: str, name: str, data: bytes) -> dict[str, str]:
    """Store a file's content, and return the entry that maps a setting's `text` to it."""
    stored = f"{hashlib.sha256(data).hexdigest()[:32]}/{name}"
    provide({stored: data})
    return {PREFIX + text: stored}


def entries(sources: Mapping[str, str], named_in: Any = None) -> dict[str, str]:
    """The entries of `sources` that stand for files: all of them, or those that some settings name."""
    wanted = sources if named_in is None else [PREFIX + text for text in _texts(named_in)]
    return {key: sources[key] for key in wanted if key.startswith(PREFIX) and key in sources}


def code_only(sources: Mapping[str, str]) -> dict[str, str]:
    return {key: text for key, text in sources.items() if not key.startswith(PREFIX)}


def located(values: Any, sources: Mapping[str, str]) -> Any:
    """The settings, with each file's name replaced by the path of this process's copy."""
    return _mapped(values, lambda text: str(_path(sources[PREFIX + text])) if PREFIX + text in sources else text)


def contents(sources: Mapping[str, str]) -> dict[str, bytes]:
    """Return the files' bytes, to pass to `provide` in another process."""
    return {stored: _path(stored).read_bytes() for stored in entries(sources).values()}


def provide(files: Mapping[str, bytes]) -> None:
    for stored, data in files.items():
        name = PurePosixPath(stored).name
        if stored != f"{hashlib.sha256(data).hexdigest()[:32]}/{name}" or "\\" in name or name == "..":
            raise UserCodeError(f"The stored copy of {name} is damaged. Run the sweep again, with the original file.")
        with _WRITING:
            _write(_own_folder() / stored, data)


def save(sources: Mapping[str, str], home: Path) -> None:
    """Keep the files in the folder of a sweep or a model."""
    for stored in entries(sources).values():
        _write(home / _FOLDER / stored, _path(stored).read_bytes())


def load(sources: Mapping[str, str], home: Path) -> None:
    """Copy in the files that `save` stored in `home`, for a folder that may be gone by the time they are used."""
    provide({stored: (home / _FOLDER / stored).read_bytes() for stored in entries(sources).values()})


def look_in(home: Path) -> None:
    """Note a folder in which `save` has kept files. They are read only when they are used."""
    _homes[home] = None


def _path(stored: str) -> Path:
    if not (_own_folder() / stored).is_file():
        kept = next((file for home in list(_homes) if (file := home / _FOLDER / stored).is_file()), None)
        if kept is None:
            name = PurePosixPath(stored).name
            raise UserCodeError(f"The sweep's copy of {name} is gone. Run the sweep again, with the original file.")
        provide({stored: kept.read_bytes()})
    return _own_folder() / stored


def _write(path: Path, data: bytes) -> None:
    if not path.is_file() or path.read_bytes() != data:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.parent.with_suffix(".partial")
        partial.write_bytes(data)
        partial.replace(path)


@cache
def _own_folder() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="eegsweep_files_"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _input_file(text: str, folder: Path) -> Path | None:
    """Return the input file that `text` names, if any. Bare words such as `relu`, empty files and logs do not count."""
    try:
        path = folder / Path(text).expanduser()
        looks_like_file = (path.suffix or len(Path(text).parts) > 1) and path.suffix != ".log"
        return path if looks_like_file and path.is_file() and path.stat().st_size else None
    except (OSError, RuntimeError, ValueError):
        return None


def _texts(values: Any) -> Iterator[str]:
    found: list[str] = []
    _mapped(values, found.append)
    return iter(found)


def _mapped(values: Any, change: Callable[[str], Any]) -> Any:
    if isinstance(values, Mapping):
        return {key: _mapped(value, change) for key, value in values.items()}
    if isinstance(values, list | tuple):
        return type(values)(_mapped(value, change) for value in values)
    return change(values) if isinstance(values, str) else values
