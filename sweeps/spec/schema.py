"""The JSON Schema with which an editor completes and checks a spec. `python -m tools.reference` generates it."""

from pathlib import Path

from infra.files import write_atomic

SCHEMA = Path(__file__).with_name("eegsweep.schema.json")
SCHEMA_LINE = f"# yaml-language-server: $schema=./{SCHEMA.name}"
"""The first line of a spec. Its path is relative, so it holds when the folder is moved, and names no user."""


def write_schema(folder: Path) -> Path:
    """Copy this release's schema to the folder of a spec, replacing the copy of any other release."""
    copy = folder / SCHEMA.name
    write_atomic(copy, SCHEMA.read_text(encoding="utf-8"))
    return copy
