"""Read and write YAML without its surprises: `1e-4` is a number, `007` and `no` are text, and keys are unique."""

import re
from typing import Any

import yaml

from sweeps.errors import Refused

MAX_BYTES = 256 * 1024
MAX_DEPTH = 20
MAX_VALUES = 20_000
_TEXT, _MERGE = "tag:yaml.org,2002:str", "tag:yaml.org,2002:merge"


class _Loader(yaml.SafeLoader):
    _depth = _count = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise ValueError(f"it nests more than {MAX_DEPTH} deep")
        self._count += 1
        # Keys are nodes too. Counting here stops a huge text before all of it is parsed.
        if self._count > 2 * MAX_VALUES:
            raise ValueError(f"it holds more than {MAX_VALUES:,} values")
        node = super().compose_node(parent, index)
        self._depth -= 1
        return node


_Loader.yaml_implicit_resolvers = {}
for _tag, _pattern, _first in (
    ("null", r"~|null|Null|NULL|", ["~", "n", "N", ""]),
    ("bool", r"true|True|TRUE|false|False|FALSE", list("tTfF")),
    ("int", r"[-+]?(0|[1-9][0-9]{0,17})", list("-+0123456789")),
    ("float", r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)", list("-+0123456789.")),
    ("merge", r"<<", ["<"]),
):
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(rf"(?:{_pattern})\Z"), _first)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


def _represent_text(dumper: yaml.SafeDumper, text: str) -> yaml.Node:
    """Double-quote text with unusual whitespace, so that it is escaped and `parse` does not normalise it away."""
    return dumper.represent_scalar(_TEXT, text, style='"' if re.search(r"[^\S ]", text) else None)


_Dumper.yaml_implicit_resolvers = _Loader.yaml_implicit_resolvers
_Dumper.add_representer(str, _represent_text)


def parse(text: str, source: str) -> Any:
    # Word processors and web pages leave no-break spaces, which YAML would take as part of a key.
    text = text.replace("\u00a0", " ").rstrip("\x1a\x00")
    try:
        loader = _Loader("\n".join(line.rstrip() for line in text.splitlines()))
        node = loader.get_single_node()
        if node is None:
            return None
        _check(node)
        return _plain(loader.construct_document(node))
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        fix = (
            "Indent with spaces, not tabs."
            if "\\t" in str(error.problem)
            else "Check the indents, brackets and quotes."
        )
        raise Refused(f"{source}{line} is not valid YAML: {error.problem}. {fix}") from None
    except (yaml.YAMLError, ValueError, LookupError, AttributeError, TypeError, OverflowError) as error:
        raise Refused(
            f"{source} cannot be read as a spec: {(str(error) or 'a value does not fit its tag').splitlines()[0]}."
        ) from None


def dump(value: Any) -> str:
    return _dump(value, default_flow_style=None, width=110)


def inline(value: Any) -> str:
    """A value on one line, quoted only where it has to be."""
    return _dump([value], default_flow_style=True, width=MAX_BYTES).strip()[1:-1]


def _dump(value: Any, **layout: Any) -> str:
    text = yaml.dump(value, Dumper=_Dumper, sort_keys=False, allow_unicode=True, **layout)
    return str(text).replace("\u00a0", "\\_")


def _check(root: yaml.Node) -> None:
    """Check size, depth and keys. Aliases are followed, since they can expand a short text to a huge value."""
    waiting, count = [(root, 1)], 0
    while waiting:
        node, depth = waiting.pop()
        if (count := count + 1) > MAX_VALUES or depth > MAX_DEPTH:
            raise ValueError(f"it holds more than {MAX_VALUES:,} values, or nests more than {MAX_DEPTH} deep")
        if isinstance(node, yaml.MappingNode):
            seen = set()
            for key, value in node.value:
                if not isinstance(key, yaml.ScalarNode):
                    raise ValueError(f"the key on line {key.start_mark.line + 1} is not a plain word")
                if key.value in seen:
                    raise ValueError(f"{key.value} is given a second time on line {key.start_mark.line + 1}. Keep one")
                seen.add(key.value)
                # A key may be a label, and the labels `true` and `1.10` are not `True` and `1.1`.
                key.tag = key.tag if key.tag == _MERGE else _TEXT
                waiting.append((value, depth + 1))
        elif isinstance(node, yaml.SequenceNode):
            waiting += [(item, depth + 1) for item in node.value]


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if value is not None and not isinstance(value, bool | int | float | str):
        raise ValueError(f"a {type(value).__name__} is not a setting's value. Remove its !! tag")
    return value
