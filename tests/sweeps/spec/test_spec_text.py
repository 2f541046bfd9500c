"""The spec's reader: any text gives a spec or a refusal, and the way it was saved does not matter."""

import time
from contextlib import suppress

import pytest
from hypothesis import example, given, seed, settings
from hypothesis import strategies as st

from sweeps.errors import Refused
from sweeps.spec import yaml_text
from sweeps.spec.loading import load

SPEC = """\
name: first  # {comment}
data:
  dataset: manifest
  path: eeg/list.csv
  labels: {{007: no, true: NA, 1.10: b}}
model:
  kind: rect_cnn
train:
  lr: {{log: [1e-4, 1e-2]}}
"""
PLAIN = SPEC.format(comment="a note")
PIECES = (
    *"{}[]:,-?#&*!|>'\"%@`~=\\\t\n\0\xa0\x85 ",
    *("!!int ", "!!float ", "!!bool ", "!!binary ", "!!set ", "!!timestamp ", "!!omap ", "!!python/name:os.getcwd "),
    *(
        "&a ",
        "*a ",
        "<<: ",
        "---\n",
        "null",
        "1e999",
        '"\\0"',
        '"\\ud800"',
        '"\\UFFFFFFFF"',
        "~nobody-here/",
        "x" * 300,
    ),
)
SCALARS = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text() | st.sampled_from(PIECES)
VALUES = st.recursive(SCALARS, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=8)
quickly = settings(max_examples=150, deadline=None, database=None)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("spec") / "spec.yaml"


@st.composite
def damaged(draw):
    text = PLAIN
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.sampled_from([at + 1 for at, letter in enumerate(text) if letter in " \n"] or [0]))
        text = text[:at] + draw(st.sampled_from(PIECES)) + text[at + draw(st.sampled_from([0, 0, 5, 12])) :]
    return text.encode()


@seed(0)
@quickly
@given(damaged() | st.binary() | st.text().map(str.encode))
@example(PLAIN.replace("eeg/", "~nobody-here/").encode())
@example(PLAIN.replace("eeg/", "x" * 300).encode())
@example(PLAIN.replace("eeg/list.csv", '"C:\\data\\0"').encode())
@example(PLAIN.replace("eeg/list.csv", '"a\\0"').encode())
@example(PLAIN.replace("first", '!!int ""').encode())
def test_any_bytes_load_or_are_refused(file, content):
    file.write_bytes(content)
    try:
        assert load(file).spec.name
    except Refused as refusal:
        assert str(refusal).rstrip().endswith(".")


@seed(0)
@quickly
@given(VALUES)
@example({"true": "no\xa0break", "1.10": "line\u2028break", "<<": "wide\u3000"})
def test_what_is_dumped_is_parsed_back(value):
    assert yaml_text.parse(yaml_text.dump(value), "dumped") == value
    assert yaml_text.parse(f"key: {yaml_text.inline(value)}  # why", "dumped") == {"key": value}


@seed(0)
@quickly
@given(st.sampled_from(["name", "data", "data.path", "model", "model.kind.x", "search.trials", "seed", ""]), VALUES)
def test_any_override_is_taken_or_refused(file, key, value):
    file.write_text(PLAIN)
    with suppress(Refused):
        assert isinstance(load(file, overrides={key: value}).spec.data, dict)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp949"])
def test_the_way_it_was_saved_does_not_matter(file, encoding, newline):
    file.write_text(PLAIN)
    expected = load(file)
    file.write_text(SPEC.format(comment="첫 번째 실험"), encoding, newline=newline)
    assert load(file) == expected


def test_labels_stay_as_they_are_written(file):
    file.write_text(PLAIN)
    spec = load(file).spec
    assert spec.data["labels"] == {"007": "no", "true": "NA", "1.10": "b"}
    assert spec.train["lr"] == {"log": [0.0001, 0.01]}


def test_accents_stored_apart_name_the_same_sweep(file):
    file.write_text(PLAIN.replace("first", "e\u0301tude"), "utf-8")
    assert load(file).spec.name == "\u00e9tude"


def test_a_value_in_an_unknown_code_page_is_refused_with_its_line(file):
    file.write_text(PLAIN.replace("eeg", "뇌파"), "cp949")
    with pytest.raises(Refused, match=r"line 4.*UTF-8"):
        load(file)


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}]\n" for n in range(1, 12))
MERGE_BOMB = "a0: &a0 {x: 1}\n" + "".join(f"a{n}: &a{n} {{<<: [{f'*a{n - 1}, ' * 9}]}}\n" for n in range(1, 9))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("#" * (yaml_text.MAX_BYTES + 1), "larger than a spec may be"),
        ("a: " + "[" * 50_000, "nests more than"),
        ("a: &a [*a]", "nests more than"),
        (BOMB, "more than 20,000 values"),
        (MERGE_BOMB, "more than 20,000 values"),
        (PLAIN + "name: second", "second time on line 10"),
    ],
    ids=["size", "nesting", "cycle", "aliases", "merges", "repeated key"],
)
def test_past_the_limits_the_refusal_is_quick(file, text, words):
    file.write_text(text)
    started = time.process_time()
    with pytest.raises(Refused, match=words):
        load(file)
    assert time.process_time() - started < 2


def test_an_override_reaches_every_option_of_a_choice_of_sections():
    models = {"choice": ["square_cnn", {"kind": "rect_cnn", "filters": 32, "depth": 2}]}
    spec = {"name": "a", "data": {"dataset": "simulated"}, "model": models, "train": {"lr": {"choice": [0.1, 0.2]}}}
    assert load(spec, overrides={"model.filters": 16}).spec.model == {
        "choice": [{"kind": "square_cnn", "filters": 16}, {"kind": "rect_cnn", "filters": 16, "depth": 2}]
    }
    assert load(spec, overrides={"model.choice": ["linear"]}).spec.model == {"choice": ["linear"]}
    with pytest.raises(Refused, match="Set lr as a whole"):
        load(spec, overrides={"train.lr.low": 1})
