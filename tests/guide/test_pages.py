import re
import shlex

import pytest
import typer

from tests.guide.pages import CLUSTER_PAGE, GUIDE, PAGES, phrases_missing


def test_every_page_of_the_guide_is_run():
    assert set(GUIDE.glob("*.md")) <= {*PAGES, CLUSTER_PAGE}


def test_a_changed_word_is_noticed_and_a_changed_figure_is_not():
    shown = "Expect on new subjects:\n  auroc 0.88 (95% interval 0.75 to 0.94)"
    assert not phrases_missing(shown, "Expect on new subjects:\n  auroc 1.00 (95% interval 0.80 to 1.00)")
    assert phrases_missing(shown, "Expect on new people:") == ["Expect on new subjects"]


@pytest.mark.parametrize("page", [*PAGES, CLUSTER_PAGE], ids=lambda page: page.stem)
def test_a_command_in_running_text_exists_with_its_options(page):
    from sweeps.cli.main import app

    for quoted in re.findall(r"`eegsweep ([^`]+)`", page.read_text(encoding="utf-8")):
        command, words = typer.main.get_command(app), shlex.split(quoted)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        options = {option for parameter in command.params for option in parameter.opts}
        assert {word for word in words if word.startswith("--")} <= options, quoted
