"""The cache's .npy files: written a piece at a time, and mapped without keeping a file open."""

import ctypes
import math
import mmap
import os
import re
import sys
import uuid
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO, ClassVar

import numpy as np
from numpy.typing import NDArray

_HEADER = re.compile(rb"\{'descr': '(<f[24])', 'fortran_order': False, 'shape': \(([\d, ]*)\), \} *\n")
_HEADER_START, _LONGEST_HEADER = 10, 256
_USUAL_MAP_LIMIT = 65_530


@contextmanager
def written_whole(path: Path) -> Iterator[BinaryIO]:
    """Open a temporary file, and rename it to `path` only if the block ends without an error."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as stream:
            yield stream
        try:
            partial.replace(path)
        except PermissionError:
            # Windows cannot replace a file that is open or mapped. Another worker has then written the same content.
            if sys.platform != "win32" or not path.is_file():
                raise
    finally:
        partial.unlink(missing_ok=True)


class ArrayWriter:
    """Joins blocks along `axis`, which is 0, or 1 for a matrix, until that axis has `length`.

    Plain writes report a full disk with its error number, which `np.save` and a mapped file do not.
    """

    def __init__(self, stream: BinaryIO, length: int, axis: int = 0) -> None:
        self._stream, self._length, self._axis = stream, length, axis
        self._start: int | None = None
        self._written = 0

    def add(self, block: NDArray[Any]) -> None:
        if self._start is None:
            shape = (*block.shape[: self._axis], self._length, *block.shape[self._axis + 1 :])
            header = {"descr": np.lib.format.dtype_to_descr(block.dtype), "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(self._stream, header)
            self._start = self._stream.tell()
        for index, row in enumerate(block if self._axis else [block]):
            if self._axis:
                self._stream.seek(self._start + (index * self._length + self._written) * block.itemsize)
            self._stream.write(np.ascontiguousarray(row).reshape(-1).view(np.uint8).data)
        self._written += block.shape[self._axis]

    def finish(self) -> None:
        if self._start is None:
            self.add(np.zeros((0, 0) if self._axis else 0, np.float32))
        assert self._written == self._length, "The blocks do not add up to the array."


def is_whole(path: Path) -> bool:
    try:
        mapped(path)
    except (OSError, ValueError, EOFError):
        return False
    return True


def mapped(path: Path) -> NDArray[Any]:
    """Memory-map an array read-only. Python's `mmap` keeps a descriptor open per file, and a cohort has thousands."""
    with path.open("rb", buffering=0) as file:
        header = _HEADER.match(file.read(_LONGEST_HEADER), _HEADER_START)
        if header is None or sys.platform == "win32":
            return np.asarray(np.load(path, mmap_mode="r"))
        dtype, shape = np.dtype(header[1].decode()), [int(size) for size in header[2].split(b",") if size.strip()]
        size = header.end() + math.prod(shape) * dtype.itemsize
        if os.fstat(file.fileno()).st_size < size:
            raise ValueError(f"{path} is truncated.")
        address = _libc().mmap(None, size, mmap.PROT_READ, mmap.MAP_SHARED, file.fileno(), 0)
    if address == ctypes.c_void_p(-1).value:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), str(path))
    return np.asarray(_Mapping(address, size, header.end(), dtype, tuple(shape)))


class _Mapping:
    """Owns mapped memory. Every view of it keeps it alive."""

    def __init__(self, address: int, size: int, offset: int, dtype: np.dtype[Any], shape: tuple[int, ...]) -> None:
        read_only = True
        data = (address + offset, read_only)
        self.__array_interface__ = {"version": 3, "shape": shape, "typestr": dtype.str, "data": data}
        # At exit another thread may still be reading, and the system unmaps everything anyway.
        weakref.finalize(self, _libc().munmap, address, size).atexit = False


@cache
def _libc() -> ctypes.CDLL:
    libc = ctypes.CDLL(None, use_errno=True)
    libc.mmap.restype = ctypes.c_void_p
    libc.mmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int, ctypes.c_int, ctypes.c_int, ctypes.c_long]
    libc.munmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t]
    return libc


class MappedFiles:
    """Keeps files mapped, as many as the system allows for all of the process's cohorts together."""

    _all: ClassVar["weakref.WeakSet[MappedFiles]"] = weakref.WeakSet()

    def __init__(self, groups: list[tuple[Path, ...]]) -> None:
        self._groups = groups
        self._kept: dict[int, list[NDArray[Any]]] = {}
        self._all.add(self)

    def __call__(self, group: int) -> list[NDArray[Any]]:
        """Return a group's arrays. Access is random, so eviction would not help: groups past the limit are remapped."""
        if (arrays := self._kept.get(group)) is None:
            arrays = [mapped(path) for path in self._groups[group]]
            if sum(len(one._kept) * len(one._groups[0]) for one in self._all) + len(arrays) <= _map_budget():
                self._kept[group] = arrays
        return arrays


@cache
def _map_budget() -> int:
    """Return how many files may be mapped. A quarter of the system's limit is left for libraries and the allocator."""
    try:
        limit = int(Path("/proc/sys/vm/max_map_count").read_bytes())
    except OSError:
        limit = _USUAL_MAP_LIMIT
    return limit * 3 // 4
