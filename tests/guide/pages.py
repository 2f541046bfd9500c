"""The code blocks of the README and the guide.

A `sh` block holds commands, and a `text` block after it shows part of their output. A block whose first line is a
comment with a file's name is that file. Any other `python` block is a script.
"""

import re
import shlex
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
GUIDE = ROOT / "docs" / "guide"
IN_ORDER = (
    "first-model",
    "your-data",
    "your-own-search",
    "predict-a-score",
    "check-a-result",
    "explain",
    "second-site",
    "own-code",
    "labels-in-time",
    "paper",
)
PAGES = [*(GUIDE / f"{name}.md" for name in IN_ORDER), ROOT / "README.md"]
CLUSTER_PAGE = GUIDE / "cluster.md"
"""tests/cluster/test_cluster.py runs it."""


class Block(NamedTuple):
    language: str
    text: str

    @property
    def file_name(self):
        named = re.match(r"# (\S+\.\w+)\n", self.text)
        return named and named[1]

    @property
    def commands(self):
        return [tuple(words) for line in self.text.splitlines() if (words := shlex.split(line, comments=True))]


def blocks_of(page):
    fenced = re.findall(r"^ *```(\w*)\n(.*?)^ *```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
    return [Block(*found) for found in fenced]


def install_block():
    """The README's, which test_install.py runs."""
    (block,) = (block for block in blocks_of(ROOT / "README.md") if "pip install" in block.text)
    return block


def phrases_missing(shown, *texts):
    """The phrases of a page's output that are in none of `texts`.

    A phrase is three or more words in a row, between figures, punctuation or columns. Shorter ones are often values.
    """
    without_values = re.sub(r"\S*[\d/=_]\S*", "|", shown)
    phrases = dict.fromkeys(re.findall(r"\b[A-Za-z][a-z']+(?: [a-z']+\b){2,}", without_values))
    known = " ".join(" ".join(texts).split())
    return [phrase for phrase in phrases if phrase not in known]
