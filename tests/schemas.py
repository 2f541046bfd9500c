"""Check specs against the JSON Schema, with a validator and a YAML parser that eegsweep does not use."""

import json
import re
from pathlib import Path

import jsonschema
import yaml

from sweeps.spec.schema import SCHEMA

_SHIPPED = json.loads(SCHEMA.read_text(encoding="utf-8"))


def schema_errors(spec, schema=_SHIPPED):
    return [f"{error.json_path}: {error.message}" for error in jsonschema.Draft7Validator(schema).iter_errors(spec)]


def errors_in_an_editor(path):
    """The errors of a spec file under the schema that its first line names."""
    text = Path(path).read_text(encoding="utf-8")
    schema = Path(path).parent / re.match(r"# yaml-language-server: \$schema=(\S+)\n", text)[1]
    return schema_errors(yaml.safe_load(text), json.loads(schema.read_text(encoding="utf-8")))
