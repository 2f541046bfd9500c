"""Every block of the README and the guide is run as it is written, in one folder, on generated stand-ins for the data.

The pages show output from real cohorts, so only its wording is compared. When a message changes, run the page's command
and paste the new lines.
"""

import ast
import re
import shlex
import shutil
from functools import cache, partial
from pathlib import Path

import pytest

import sweeps
from sweeps.spec import loading
from tests.guide.folders import write_folders
from tests.guide.pages import PAGES, ROOT, blocks_of, install_block, phrases_missing
from tests.sweeping import invoke, run_in_process

pytestmark = pytest.mark.xdist_group("guide")

# To be quick, the longer sweeps run only their first trials. These settings are added to a `run` that has the word.
SHORTER = {
    "dementia.yaml": ("search.trials=4", "validation.folds=2"),
    "mmse.yaml": ("search.trials=2", "validation.folds=3"),
    "name=ordered": ("search.trials=1",),
    "name=final": ("search.trials=1",),
    "seizures.yaml": ("search.trials=3",),
    "artifact-mlp": ("search.trials=1", "validation.folds=2", "train.epochs=20"),
}


def run_command(words):
    program, command, *arguments = words
    assert program == "eegsweep", f"no test runs: {shlex.join(words)}"
    if command == "run":
        arguments += [f"--set={setting}" for word in words for setting in SHORTER.get(word, ())]
    done = invoke(command, *arguments)
    assert done.exit_code == 0, (shlex.join(words), done.stderr)
    return done.output


def follow(page, printed):
    """Do what a reader does. `printed` gains each command's output; a command that is already in it is not repeated."""
    blocks = blocks_of(page)
    for block in blocks:
        if block.file_name:
            Path(block.file_name).write_text(block.text, encoding="utf-8")
    for block in blocks:
        if block.file_name or block.language == "text" or block == install_block():
            continue
        if block.language == "python":
            exec(block.text, {})
        else:
            assert block.language == "sh", f"no test runs this block of {page.name}:\n{block.text}"
            for words in block.commands:
                if words not in printed:
                    printed[words] = run_command(words)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("guide")


@pytest.fixture(scope="module")
def printed(folder, empty_store):
    (folder / "eegsweep-runs").mkdir()
    shutil.copy(empty_store, folder / "eegsweep-runs")
    printed = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        run_in_process(patch)
        # `ui` would serve until Ctrl-C. The browser tests open its pages.
        patch.setattr("infra.ui.serve", lambda store, port, on_ready: on_ready(f"http://127.0.0.1:{port}"))
        patch.setattr("sweeps.explaining.probing._ORDERS_IN_ALL", 20)
        write_folders()
        for page in PAGES:
            follow(page, printed)
    return printed


@cache
def messages():
    """The strings in the source. A real cohort gets some verdicts that its stand-in does not."""
    trees = (ast.parse(file.read_text(encoding="utf-8")) for file in ROOT.glob("sweeps/**/*.py"))
    return [node.value for tree in trees for node in ast.walk(tree) if type(getattr(node, "value", None)) is str]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_output_that_a_page_shows_has_the_wording_that_is_printed(page, printed):
    shown = "\n".join(block.text for block in blocks_of(page) if block.language == "text")
    assert shown and not phrases_missing(shown, *printed.values(), *messages())


def test_the_search_finds_the_planted_band_as_its_page_says(folder, printed):
    results = sweeps.results("clinic", workspace=folder / "eegsweep-runs")
    bands, _kernels, _depth = results.answers
    assert bands.helps == bands.smallest == ["beta"]
    assert [flag.name for flag in results.flags] == ["amplitude"]
    explained = printed["eegsweep", "explain", "clinic", "--output", "clinic.png"]
    assert re.findall(r"^(\w+) .*significant *$", explained, re.MULTILINE)[0] == "beta"
    assert "viewStateShareKey=leaderboard" in printed["eegsweep", "ui", "clinic"]


def test_the_files_that_the_pages_name_are_written(folder, printed):
    named = ("dementia-model/model_card.md", "clinic.png", "dementia.html", "paper/*/*.svg", "paper/*/*.csv")
    for pattern in (*named, "predictions.csv", "events/*_events.tsv"):
        assert any(folder.glob(pattern)), pattern


def test_the_demo_predicts_new_subjects(workspace, without_ray, monkeypatch):
    shorter = {"features.bands": {"subsets": ["theta", "beta"], "max": 1}, "validation.folds": 2}
    monkeypatch.setattr(loading, "load", partial(loading.load, overrides=shorter))
    done = invoke("demo", "--workspace", workspace)
    assert done.exit_code == 0, done.stderr
    answers = re.findall(r"^s00\d\.edf +(\w+) +(\w+)", done.stdout, re.MULTILINE)
    assert answers == [("control", "control"), ("patient", "patient")] * 2
