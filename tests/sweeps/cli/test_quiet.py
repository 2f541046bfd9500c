"""Repeated warnings are grouped, and long work shows one bar or a few lines."""

import io
import logging
import sys
from itertools import count

import pytest

from datamodules.messages import grouped
from infra import waiting
from sweeps.cli.progress import showing_progress
from sweeps.cli.terminal import command
from sweeps.search.progress import Progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def own_logger(monkeypatch):
    """A command replaces the logger's handlers."""
    for name in ("handlers", "propagate", "level"):
        monkeypatch.setattr(logging.getLogger("eegsweep"), name, getattr(logging.getLogger("eegsweep"), name))


def test_a_common_warning_is_counted_and_does_not_hide_a_rare_one():
    clipped = [f"my data/s {at}.edf has clipped channels: {'Fp1, ' * at}Cz. Check them." for at in range(11)]
    flat = "my data/s 4.edf has flat channels: O1. Check them."
    assert grouped([*clipped[:5], flat, *clipped[5:]], "See --json.") == [
        clipped[0],
        "  ... and 10 more of this kind, for my data/s 1.edf, my data/s 2.edf, my data/s 3.edf and others. See --json.",
        flat,
    ]


@pytest.mark.parametrize(
    "message", ["{0}.edf: {1} of 50 windows were dropped.", "Left out: {0}.edf is too short: it lasts {1} s."]
)
def test_the_other_files_are_named_wherever_the_name_stands(message):
    messages = [message.format(name, at) for at, name in enumerate("abc")]
    assert grouped(messages) == [messages[0], "  ... and 2 more of this kind, for b.edf, c.edf."]
    assert grouped(messages, shown=2) == messages
    assert grouped(messages[:2] * 3) == messages[:2]


def count_folds(total):
    with command(), waiting.counting("Training", total) as advance:
        for _ in range(total):
            advance()


@pytest.mark.parametrize(("seconds_each", "told"), [(0, []), (10, [25, 50, 75])])
def test_a_log_gets_a_line_for_each_slow_quarter(monkeypatch, capsys, seconds_each, told):
    monkeypatch.setattr(waiting, "monotonic", count(0, seconds_each).__next__)
    count_folds(100)
    assert capsys.readouterr() == ("", "".join(f"Training: {done} of 100 done.\n" for done in told))


def test_a_terminal_gets_a_bar_and_no_lines(monkeypatch):
    monkeypatch.setattr(waiting, "monotonic", count(0, 10).__next__)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setenv("TERM", "xterm")
    count_folds(100)
    assert "100/100" in terminal.getvalue() and "done." not in terminal.getvalue()


def test_the_log_of_a_sweep_gets_a_line_for_each_tenth_of_its_trials(capsys):
    fixed = {"name": "s", "metric": "auroc", "leaks": False, "trials": 200, "best": None, "seconds_left": None}
    with showing_progress() as show:
        for done in range(1, 201):
            show(Progress(**fixed, trials_done=done, share_done=done / 200))
    assert capsys.readouterr().err.splitlines() == [f"s: {n} of 200 trials done" for n in (1, *range(20, 201, 20))]
