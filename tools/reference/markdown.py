"""Read docstrings, and write the Markdown blocks that the pages share."""

import inspect
import sys
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import griffe

ROOT = Path(__file__).resolve().parents[2]


@cache
def _module(name: str) -> griffe.Module:
    path = Path(inspect.getfile(sys.modules[name]))
    return griffe.visit(name, path, path.read_text(encoding="utf-8"))


def source_of(defined: Any) -> Any:
    """Griffe's view of a class or function. It has the annotations as written, and the docstrings of attributes."""
    return _module(defined.__module__).members[defined.__name__]


def sections_of(defined: Any) -> list[griffe.DocstringSection]:
    """The parts of an object's own docstring, which is in Google's style."""
    docstring = griffe.Docstring(defined.__doc__ or "")
    return docstring.parse("google", warnings=False, returns_multiple_items=False, returns_named_value=False)


def prose_of(defined: Any) -> list[str]:
    return [section.value for section in sections_of(defined) if isinstance(section, griffe.DocstringSectionText)]


def one_line(text: str) -> str:
    return " ".join(text.split())


def summary(text: str) -> str:
    return one_line(text.partition("\n\n")[0])


def code(text: str, language: str) -> str:
    return f"```{language}\n{text}\n```"


def link(name: str) -> str:
    """A link to the heading of this name on the same page."""
    return f"[`{name}`](#{name.lower().replace('.', '').replace(' ', '-')})"


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(one_line(cell).replace("|", "\\|") for cell in line) + " |" for line in lines)
