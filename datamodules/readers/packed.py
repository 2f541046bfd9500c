"""Open compressed files. The unpacked size is checked before any content is kept in memory."""

import gzip
import zipfile
import zlib
from pathlib import Path
from typing import IO, cast

from datamodules.errors import DataError
from datamodules.readers.limits import BLOCK_BYTES

ARCHIVE_SUFFIXES = (".zip", ".tar", ".tar.gz", ".tgz", ".7z", ".rar")
MAX_UNPACKED_BYTES = 4 * 2**30
# EEG compresses to about a half, and EEG as text to a tenth at best. Only small files may compress much better.
MAX_RATIO, SMALL_BYTES = 100, 32 * 2**20


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(3) == b"\x1f\x8b\x08"


def open_unpacked(path: Path) -> IO[bytes]:
    """The file's bytes, through gzip where it is gzipped. Call `unpacked_size` before reading them all."""
    return cast(IO[bytes], gzip.open(path)) if is_gzipped(path) else path.open("rb")


def unpacked_size(path: Path, max_bytes: int = MAX_UNPACKED_BYTES) -> int:
    """Return the unpacked size. It is counted block by block up to the limit, as gzip's stated size is unreliable."""
    if not is_gzipped(path):
        return path.stat().st_size
    size = 0
    try:
        with gzip.open(path) as file:
            while block := file.read(BLOCK_BYTES):
                size += len(block)
                check_unpacked(path, size, max_bytes)
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise DataError(f"{path} is truncated or damaged: it cannot be unpacked. Copy it again.") from None
    return size


def check_zip(path: Path, archive: zipfile.ZipFile, max_bytes: int = MAX_UNPACKED_BYTES) -> None:
    """Check a zip archive's stated sizes. That is enough, because Python never reads beyond a member's stated size."""
    check_unpacked(path, sum(member.file_size for member in archive.infolist()), max_bytes)


def check_unpacked(path: Path, size: int, max_bytes: int = MAX_UNPACKED_BYTES) -> None:
    limit = min(max_bytes, max(SMALL_BYTES, MAX_RATIO * path.stat().st_size))
    if size > limit:
        raise DataError(
            f"{path} unpacks to more than its limit of {limit / 2**20:,.0f} MiB ({MAX_RATIO} times its size, and "
            f"{max_bytes / 2**20:,.0f} MiB at most). If it is the right file, unpack it or save it uncompressed."
        )


def must_unpack(path: Path) -> DataError:
    return DataError(f"{path} is an archive. Unpack it, and name the resulting folder.")
