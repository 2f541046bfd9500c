"""Make this process treat files as Windows does, so that a test on Linux or macOS finds what would fail there."""

import errno
import os
import sys
from pathlib import Path

import psutil

_PACKAGES = ("datamodules", "eegsweep_settings", "infra", "lightning_modules", "sweeps")


class _SysOfWindows:
    platform = "win32"

    def __getattr__(self, name):
        return getattr(sys, name)


def act_as_windows(monkeypatch):
    """Apply Windows' rules for renaming and deleting, and tell eegsweep's loaded modules that they run on Windows.

    Windows refuses to rename, replace or delete a file that is open or memory-mapped, to rename a folder that has such
    a file, and to replace any folder. The libraries still see the true platform.
    """
    if sys.platform == "win32":
        return
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] in _PACKAGES and vars(module).get("sys") is sys:
            monkeypatch.setattr(module, "sys", _SysOfWindows())
    real_replace, real_unlink = os.replace, os.unlink

    def replace(source, target):
        _refuse_if_in_use(source, target)
        if Path(target).is_dir():
            raise PermissionError(errno.EACCES, "Access is denied", str(target))
        real_replace(source, target)

    def rename(source, target):
        if os.path.lexists(target):
            raise FileExistsError(errno.EEXIST, "Cannot create a file when that file already exists", str(target))
        replace(source, target)

    def unlink(path, *, dir_fd=None):
        _refuse_if_in_use(path if dir_fd is None else Path(f"/proc/self/fd/{dir_fd}", path))
        real_unlink(path, dir_fd=dir_fd)

    for name, function in {"replace": replace, "rename": rename, "unlink": unlink, "remove": unlink}.items():
        monkeypatch.setattr(os, name, function)
    monkeypatch.delattr(os, "killpg")


def _refuse_if_in_use(*paths):
    in_use = {file.path for file in psutil.Process().open_files()}
    if sys.platform == "linux":
        in_use |= {line.split(maxsplit=5)[-1] for line in Path("/proc/self/maps").read_text().splitlines()}
    for path in map(os.path.realpath, paths):
        if any(file == path or file.startswith(path + os.sep) for file in in_use):
            raise PermissionError(errno.EACCES, "The file is being used by another process", path)
