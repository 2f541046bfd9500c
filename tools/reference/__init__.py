"""Generate the reference pages and the spec's JSON Schema from the code: `python -m tools.reference`.

The results are committed, so that the pages can be read in the repository and the schema ships with the package.
"""

import json
from pathlib import Path

from tools.reference import commands, python, schema, spec
from tools.reference.markdown import ROOT

COMMAND = "python -m tools.reference"


def generated() -> dict[Path, str]:
    """Every generated file, with the text that it should hold."""
    pages = {
        "commands": commands.page(),
        "python": python.page(),
        "spec": spec.sections_page(),
        "datasets": spec.datasets_page(),
        "features": spec.features_page(),
        "models": spec.models_page(),
        "metrics": spec.metrics_page(),
    }
    notice = f"<!-- Generated from the code by `{COMMAND}`. Edit the docstrings, not this file. -->"
    files = {
        ROOT / f"docs/reference/{name}.md": "\n\n".join([notice, *blocks]) + "\n" for name, blocks in pages.items()
    }
    return files | {ROOT / "sweeps/spec/eegsweep.schema.json": json.dumps(schema.spec_schema(), indent=1) + "\n"}
