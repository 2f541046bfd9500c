"""Package eegsweep's own source, to send to a cluster's nodes or to store with a registered model."""

import base64
import hashlib
import shutil
import zipfile
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from eegsweep_settings.user_code import OWN_PACKAGES

_ROOT = Path(__file__).parent.parent
_PATTERNS = ("**/*.py", "recipes/*.yaml", "**/templates/*")


def modules() -> list[Path]:
    return [file for package in OWN_PACKAGES for file in (_ROOT / package).rglob("*.py")]


def code_environment(scratch: Path) -> dict[str, Any]:
    """Return a Ray runtime environment that holds the source and no other files.

    Ray uploads whole folders, except for a list of exclusions. It is given copies of the source files, so that nothing
    else, such as data, can be uploaded by accident.
    """
    for relative in _files():
        (scratch / relative).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(_ROOT / relative, scratch / relative)
    return {"py_modules": [str(scratch / package) for package in OWN_PACKAGES]}


def wheel_name(version: str) -> str:
    return f"eegsweep-{version}-py3-none-any.whl"


def write_wheel(folder: Path, version: str) -> None:
    """The source as a wheel that pip installs. An installed package has no pyproject.toml to build one from."""
    info, requirements = f"eegsweep-{version}.dist-info", []
    with suppress(metadata.PackageNotFoundError):
        requirements = [line for line in metadata.requires("eegsweep") or () if "extra ==" not in line]
    about = ["Metadata-Version: 2.1", "Name: eegsweep", f"Version: {version}"]
    files = {relative.as_posix(): (_ROOT / relative).read_bytes() for relative in _files()}
    for name, lines in {
        "METADATA": [*about, *(f"Requires-Dist: {line}" for line in requirements)],
        "WHEEL": ["Wheel-Version: 1.0", "Generator: eegsweep", "Root-Is-Purelib: true", "Tag: py3-none-any"],
        "entry_points.txt": ["[console_scripts]", "eegsweep = sweeps.cli.main:main"],
    }.items():
        files[f"{info}/{name}"] = "\n".join([*lines, ""]).encode()
    record = ""
    with zipfile.ZipFile(folder / wheel_name(version), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as wheel:
        for name, data in files.items():
            wheel.writestr(name, data)
            digest = base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()
            record += f"{name},sha256={digest},{len(data)}\n"
        wheel.writestr(f"{info}/RECORD", f"{record}{info}/RECORD,,\n")


def _files() -> list[Path]:
    found = {file for package in OWN_PACKAGES for pattern in _PATTERNS for file in (_ROOT / package).glob(pattern)}
    relative = (file.relative_to(_ROOT) for file in sorted(found) if file.is_file())
    return [file for file in relative if not any(part.startswith(".") for part in file.parts)]
