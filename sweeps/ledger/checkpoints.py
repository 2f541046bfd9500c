"""The checkpoints of a fit that is still running, which are kept in the folder where its result will be."""

import io
import zipfile
from pathlib import Path

from infra.files import rename, write_atomic

_NEWEST, _PREVIOUS = ".ckpt", ".previous.ckpt"


def put_checkpoint(result_path: Path, content: bytes) -> None:
    """Store a checkpoint. The previous one is kept too, in case this one is damaged later."""
    newest = result_path.with_suffix(_NEWEST)
    if newest.exists():
        rename(newest, result_path.with_suffix(_PREVIOUS))
    write_atomic(newest, content)


def latest_checkpoint(result_path: Path) -> bytes | None:
    """The newest checkpoint that is not damaged."""
    for suffix in (_NEWEST, _PREVIOUS):
        path = result_path.with_suffix(suffix)
        if path.exists() and _is_whole(content := path.read_bytes()):
            return content
    return None


def remove_checkpoints(result_path: Path) -> None:
    for suffix in (_NEWEST, _PREVIOUS):
        result_path.with_suffix(suffix).unlink(missing_ok=True)


def _is_whole(content: bytes) -> bool:
    """PyTorch saves a zip archive, whose checksums it does not itself verify."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return archive.testzip() is None
    except (zipfile.BadZipFile, EOFError, ValueError):
        return False
