"""Escape text for CSV, Markdown and shells. Subjects, labels and paths come from users, and must stay plain text."""

import csv
import re
import shlex
import subprocess
import sys
import unicodedata
from collections.abc import Iterable

_HARMLESS = re.compile(r"[-+](?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?)?", re.IGNORECASE)
_MARKUP = re.compile(
    r"""
    [\\`*\[\]|~]
    | (?<![^\W_])_ | _(?![^\W_])    # An underscore inside a word has no effect.
    | ^[#>] | ^[-+](?![\w.])        # These begin a heading, a quotation or a list.
    | (?<=\bwww)\.
    """,
    re.VERBOSE | re.IGNORECASE,
)
# Not every renderer takes a backslash before these, so they become entities.
_HTML_OR_ADDRESS = re.compile(r"<|&(?=#?\w+;)|:(?=//)|(?<=\w)@(?=[\w-]+\.)")


class _Lines(list[str]):
    def write(self, line: str) -> None:
        self.append(line.removesuffix("\r\n") + "\n")


def shell_words(*words: object) -> str:
    """The words, quoted so that the user can paste them into a shell. Windows' cmd.exe has no single quotes."""
    return " ".join(map(_windows_word if sys.platform == "win32" else shlex.quote, map(str, words)))


def _windows_word(word: str) -> str:
    if re.fullmatch(r"(?!@)[\w@+=:./\\-]+", word):
        return word
    quoted = subprocess.list2cmdline([f" {word}"])  # It adds the quotes only if the word has a space.
    return f'"{quoted[2:]}'


def csv_text(rows: Iterable[Iterable[object]], delimiter: str = ",") -> str:
    """Return the rows as CSV in which no cell is a formula. None and NaN are blank, and numbers keep their signs."""
    lines = _Lines()
    # The writer quotes only the characters of its own line ending, so it is given both, and one is kept.
    csv.writer(lines, delimiter=delimiter, lineterminator="\r\n").writerows(map(_cell, row) for row in rows)
    return "".join(lines)


def _cell(value: object) -> str:
    if value is None or value != value:
        return ""
    text = str(value)
    # Spreadsheets skip leading blanks, and some take the full-width signs for the plain ones.
    is_formula = unicodedata.normalize("NFKC", text).lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if (is_formula and not _HARMLESS.fullmatch(text)) or text.startswith(("\t", "\r", "\n")) else text


def markdown(text: str) -> str:
    """Escape the text as one line of Markdown that renders literally, also in a list or a table cell."""
    line = _MARKUP.sub(r"\\\g<0>", " ".join(text.split()))
    line = re.sub(r"^(\d+)([.)])(?= |$)", r"\1\\\2", line)
    return _HTML_OR_ADDRESS.sub(lambda found: "&lt;" if found[0] == "<" else f"&#{ord(found[0])};", line)


def markdown_code(text: str) -> str:
    """Return the text as a code span. Escapes do not work there, so the fence is longer than any backticks inside."""
    line = " ".join(text.split())
    fence = "`" * (1 + max(map(len, re.findall("`+", line)), default=0))
    return f"{fence} {line} {fence}" if "`" in line else f"{fence}{line}{fence}"
