"""This program's own source, as it travels to the nodes of a cluster."""

import shutil
from pathlib import Path
from typing import Any

_ROOT = Path(__file__).parent.parent
_PACKAGES = ("datamodules", "eegsweep_settings", "infra", "lightning_modules", "sweeps")
_PATTERNS = ("**/*.py", "recipes/*.yaml", "**/templates/*")


def modules() -> list[Path]:
    return [file for package in _PACKAGES for file in (_ROOT / package).rglob("*.py")]


def code_environment(scratch: Path) -> dict[str, Any]:
    """A Ray runtime environment that holds the source and nothing that lies beside it.

    Ray uploads whole folders, less a list of exclusions. It is given copies, so that what goes is what was named.
    """
    for package in _PACKAGES:
        for pattern in _PATTERNS:
            for file in (_ROOT / package).glob(pattern):
                relative = file.relative_to(_ROOT)
                if file.is_file() and not any(part.startswith(".") for part in relative.parts):
                    (scratch / relative).parent.mkdir(parents=True, exist_ok=True)
                    shutil.copyfile(file, scratch / relative)
    return {"py_modules": [str(scratch / package) for package in _PACKAGES]}
