"""Write files and folders atomically, so that a killed process never leaves a partial one."""

import os
import shutil
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlparse

_RENAME_PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0, 2.0)


def write_atomic(path: Path, content: bytes | str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = _partial(path)
    try:
        with partial.open("wb") as stream:
            stream.write(content.encode() if isinstance(content, str) else content)
            stream.flush()
            os.fsync(stream.fileno())
        rename(partial, path)
    except OSError as error:
        error.filename = error.filename or str(path)  # A write to a full disk names no file.
        raise
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def whole_folder(path: Path) -> Iterator[Path]:
    """Gives a folder to fill, which then becomes `path` in one step. `path` must be absent or empty."""
    partial = _partial(path)
    partial.mkdir(parents=True)
    try:
        yield partial
        with suppress(OSError):
            path.rmdir()  # Windows does not replace a folder, even an empty one.
        rename(partial, path)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def rename(source: Path, target: Path) -> None:
    """Rename a file or a folder, replacing `target`.

    Windows refuses while another program, such as `eegsweep status` or a virus scanner, has either of them open.
    """
    for pause in _RENAME_PAUSES if sys.platform == "win32" else ():
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)


def copy_whole(source: Path, path: Path) -> None:
    """Copy a folder. `shutil.copytree` would hide the error's number, and which of the two disks is full."""
    with whole_folder(path) as partial:
        for file in source.rglob("*"):
            if file.is_file():
                write_atomic(partial / file.relative_to(source), file.read_bytes())


def is_writable(folder: Path) -> bool:
    """Whether files can be made in a folder, which need not exist yet."""
    existing = next((one for one in (folder, *folder.absolute().parents) if one.exists()), folder)
    if sys.platform == "win32":  # There `os.access` calls every folder writable.
        try:
            (probe := _partial(existing / "probe")).touch()
            probe.unlink()
        except OSError:
            return False
    return os.access(existing, os.W_OK)


def local_path(uri: str) -> Path | None:
    """The folder that an artifact's address names, where it is on this machine."""
    from urllib.request import url2pathname  # Imported here, because it would slow down `--help`.

    if not uri.startswith("file:"):
        return None
    parts = urlparse(uri)
    server = "" if parts.netloc in ("", "localhost") else f"//{parts.netloc}"  # A network share on Windows.
    return Path(server + url2pathname(parts.path))


def _partial(path: Path) -> Path:
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
