import csv
import io

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from sweeps.escaping import csv_text, markdown, markdown_code

RENDERER = MarkdownIt("commonmark").enable(["table", "strikethrough"])
PIECES = [*"\\`*_[]()<>!#+-=|~&;:.1a \n", "&amp;", "<b>", "[a](b)", "http://a.b", "www.", "---", "1.", "é"]


def cells_of(text, delimiter=","):
    return list(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter))


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-1+2", "-ve", "@SUM(A1)", " =1", "\uff1d1", "\t1", "\r=1", "-1\n=2"])
def test_text_that_a_spreadsheet_would_compute_is_marked_as_text(text):
    assert cells_of(csv_text([[text, 1]])) == [[f"'{text}", "1"]]


def test_numbers_and_ordinary_text_stay_as_they_are():
    row = [-1, -2.5e-7, np.float32(-0.1), "-3", "+1.5", "-", "a-b", '뇌파,\r="x"', "a\tb", None, np.nan]
    expected = ["-1", "-2.5e-07", "-0.1", "-3", "+1.5", "-", "a-b", '뇌파,\r="x"', "a\tb", "", ""]
    assert cells_of(csv_text([row])) == cells_of(csv_text([row], "\t"), "\t") == [expected]


def shown(source):
    """The kinds of block, and the kind and the content of all that is inside them."""
    tokens = RENDERER.parse(source)
    inside = [(child.type, child.content) for token in tokens for child in token.children or ()]
    return [token.type for token in tokens], inside


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(st.lists(st.sampled_from(PIECES), max_size=6).map("".join).filter(str.strip))
@example("![x](http://a.b/c.png)")
@example("**ill** _a_\n\n# b")
@example("--- -")
def test_a_markdown_parser_finds_only_the_text(text):
    line = " ".join(text.split())
    for place in ("{}", "- {}", "| {} |\n|---|"):
        assert shown(place.format(markdown(text))) == (shown(place.format("x"))[0], [("text", line)])
    assert shown(f"x {markdown_code(text)}")[1] == [("text", "x "), ("code_inline", line)]


def test_addresses_are_not_linked_and_ordinary_lines_stay_readable():
    assert markdown("http://a.b www.a.b me@a.b") == "http&#58;//a.b www\\.a.b me&#64;a.b"
    line = "false_alarms_per_hour: -0.5 (95% CI -1 to +2), R&D, 1.5 > 1"
    assert markdown(line) == line
