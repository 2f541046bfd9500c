import csv
import io
import logging
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from infra.tracking import Store
from infra.workspace import Workspace
from sweeps.analysis.results import Conclusion, results_of
from sweeps.charts import Scale, thinned
from sweeps.cli.main import app
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.reporting.export import results_csv
from sweeps.reporting.report.page import render
from sweeps.tasks.screen import agreement
from tests.ledgers import make_ledger

COMMON = {"verdict", "leaderboard", "winner", "calibration", "learning", "subjects", "data", "methods"}
OPTIONAL = {"roc", "confusion", "events", "operating", "agreement", "audit"}


@pytest.fixture(autouse=True)
def own_store_and_log(monkeypatch):
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    # A command sets the log up for a terminal, which must not outlast its test.
    for name, value in (("handlers", []), ("propagate", True)):
        monkeypatch.setattr(logging.getLogger("eegsweep"), name, value)


def results(ledger):
    return results_of(ledger, Workspace(ledger.folder.parents[1]))


def page(ledger):
    return render(Conclusion.of(ledger, Workspace(ledger.folder.parents[1])))


def section(html, name):
    """Its words, without markup."""
    inside = re.search(rf'<section id="{name}".*?</section>', html, re.DOTALL).group()
    return " ".join(re.sub(r"<[^>]*>", " ", inside).split())


def ids(html):
    return set(re.findall(r' id="(\w+)"', html))


@pytest.mark.parametrize(
    ("options", "extra", "said"),
    [
        ({"trials": 1}, {"roc", "confusion"}, "One configuration was evaluated"),
        ({"classes": ["a", "b", "c"]}, {"roc", "confusion"}, "each class against the rest"),
        ({"search": {"ensemble": 2}}, {"roc", "confusion"}, "averaged the probabilities of the best 2"),
        ({"validation": {"holdout": 0.25}}, {"roc", "confusion"}, "On 6 subjects held out"),
        ({"validation": {"nested": 2, "repeats": 2}}, {"roc", "confusion"}, "with 2 outer folds"),
        ({"task": "events", "subjects": 4, "split": "window"}, {"roc", "confusion", "events"}, "leaves no events"),
        ({"task": "screen", "subjects": 4}, {"operating", "agreement"}, "The data has only two grades"),
        (
            {"task": "screen", "subjects": 4, "middling": True},
            {"operating", "agreement"},
            "middling between half the threshold",
        ),
    ],
)
def test_each_kind_of_sweep_gets_the_sections_that_apply(tmp_path, options, extra, said):
    html = page(make_ledger(tmp_path, **{"trials": 2} | options))
    assert ids(html) & (COMMON | OPTIONAL) == COMMON | extra
    assert said in html
    assert "research tool, not a medical device" in html
    assert not re.search(r"\b(nan|None)\b", html)


def test_the_verdict_sets_the_estimate_beside_the_raw_score_and_admits_chance(tmp_path):
    ledger = make_ledger(tmp_path, effect=0, trials=6)
    estimate, verdict = results(ledger).estimate, section(page(ledger), "verdict")
    assert verdict.startswith("The winner is not significantly better than chance.")
    assert f"{estimate.value:.3f} AUROC, 95% interval {estimate.low:.3f} to {estimate.high:.3f}" in verdict
    assert f"uncorrected score {Leaderboard(ledger).ranked()[0].score:.3f}" in verdict


def test_the_verdict_follows_the_audit(tmp_path):
    ledger = make_ledger(tmp_path, trials=2)
    best, other = (trial.number for trial in Leaderboard(ledger).ranked())

    def verdict(trial, flagged):
        check = {"name": "mains", "flagged": flagged, "detail": "Hum alone scores 0.9.", "values": {"auroc": 0.9}}
        ledger.put_note("audit", {"sweep": "made-up", "trial": trial, "checks": [check]})
        return section(page(ledger), "verdict")

    assert "has not been audited" in section(page(ledger), "verdict")
    assert "the audit flagged nothing" in verdict(best, False)
    assert re.search(r"the audit flagged mains\..*Hum alone scores 0\.9", verdict(best, True))
    assert re.search(rf"has not been audited.*Out of date.*for trial {other}", verdict(other, False))


def test_a_leak_is_marked_wherever_a_score_appears(tmp_path):
    html = page(make_ledger(tmp_path, split="window"))
    for name in ("verdict", "leaderboard", "mattered", "winner", "subjects", "methods"):
        assert "leaks subjects" in section(html, name), name
    assert "Expected on new subjects" not in html


def test_events_are_told_by_patient_and_clips_get_no_false_alarm_rate(tmp_path):
    events = section(page(make_ledger(tmp_path, task="events", subjects=4, trials=1, effect=30)), "events")
    assert "s000 0.3 2 2 1.00 0 0.00 5.0% 1.00 5.0" in events
    assert "s003 0.3 0 0 \N{EN DASH} 0 0.00" in events
    assert "All 1.3 6 6 1.00" in events
    clips = page(make_ledger(tmp_path, "clips", task="events", clips=True, subjects=4, trials=1))
    assert "false alarms cannot be measured" in section(clips, "events")
    assert "an hour" not in clips.lower()


def test_a_long_leaderboard_is_folded_with_pruned_and_failed_trials_last(tmp_path):
    ledger = make_ledger(tmp_path, trials=11, pruned=1, failed=1, subjects=12)
    shown, folded = section(page(ledger), "leaderboard").split("The other 3 trials")
    assert f"{Leaderboard(ledger).ranked()[0].number} best" in shown
    assert re.search(r"11 pruned after 1 fold .* 12 failed .* Trial 12: train_loss became nan", folded)


def test_a_sweep_without_a_complete_trial_says_why(tmp_path):
    html = page(make_ledger(tmp_path, trials=0, failed=2))
    assert ids(html) == {"verdict", "leaderboard"}
    assert "No trial is complete" in section(html, "verdict")
    assert "Trials 0, 1: train_loss became nan" in section(html, "leaderboard")


GRADED = pd.DataFrame(
    [
        ("good", 0.9, 0.6),  # good
        ("good", 0.6, 0.6),  # good: at the threshold
        ("good", 0.7, 0.8),  # middling: its fold's threshold is higher
        ("good", 0.1, 0.6),  # artifact
        ("middling", 0.3, 0.6),  # middling: at half the threshold
        ("middling", 0.3, 0.8),  # artifact
        ("artifact", 0.2, 0.6),  # artifact
        ("artifact", 0.5, 0.6),  # middling
    ],
    columns=["label", "p_good", "threshold"],
)


def test_agreement_on_three_grades_equals_a_case_worked_out_by_hand():
    table = agreement(GRADED)
    assert table.content.counts == [[2, 1, 1], [0, 1, 1], [0, 1, 1]]
    assert table.below.rows == [["50.0%", "37.5%", "12.5%"]]


def test_agreement_on_two_grades_predicts_no_middling():
    table = agreement(GRADED[GRADED["label"] != "middling"])
    assert (table.content.names, table.content.counts) == (["good", "artifact"], [[2, 2], [0, 2]])
    assert table.below.rows == [["66.7%", None, "33.3%"]]


def test_a_thinned_curve_keeps_its_area():
    x = np.linspace(0, 1, 200_000)
    across, up = np.array(thinned(x, x**0.05)).T
    assert len(across) <= 500
    assert np.trapezoid(up, across) == pytest.approx(1 / 1.05, abs=1e-4)


def test_an_axis_covers_its_values_in_round_steps():
    assert Scale.covering(-0.07, 0.31).ticks() == [-0.1, 0, 0.1, 0.2, 0.3, 0.4]
    assert Scale.covering(1, 1).at(1) == 0


def test_the_csv_neutralises_formulas_and_leaves_numbers_alone(tmp_path):
    formulas = ["=1+1", "+cmd|x", "-2+3", "@SUM(A1)", "\t=1", " =1", "\r=1", "\N{FULLWIDTH EQUALS SIGN}1"]
    params = {f"model.p{at}": text for at, text in enumerate(formulas)} | {"=key": -0.5, "model.name": '뇌파,\r="x"'}
    ledger = make_ledger(tmp_path, trials=1, pruned=1, failed=1, split="window", params=params)
    rows = list(csv.DictReader(io.StringIO(results_csv(results(ledger)), newline="")))
    assert [(row["state"], row["leaks_subjects"]) for row in rows] == [
        (state, "true") for state in ("complete", "pruned", "failed")
    ]
    assert [rows[0][f"model.p{at}"] for at in range(len(formulas))] == [f"'{text}" for text in formulas]
    assert (rows[0]["'=key"], rows[0]["model.name"]) == ("-0.5", '뇌파,\r="x"')
    assert float(rows[0]["score"]) == float(rows[0]["auroc"]) == ledger.trials[0].score
    assert rows[2]["score"] == ""


def report(root, *flags):
    return CliRunner().invoke(app, ["report", "made-up", "--workspace", str(root), *map(str, flags)])


def test_the_command_writes_the_page_and_keeps_mlflows_copy_current(tmp_path):
    ledger = make_ledger(tmp_path, trials=1, validation={"folds": 2})
    kept, copy = ledger.folder / "report.html", tmp_path / "out" / "copy.html"
    assert report(tmp_path).stdout.strip() == str(kept)
    ledger.put_note("audit", {"trial": 0, "checks": [{"name": "mains", "flagged": False, "detail": "No hum."}]})
    assert report(tmp_path, "--output", copy).stdout.strip() == str(copy)
    client = Store.of(Workspace(tmp_path)).client()
    logged = client.download_artifacts(ledger.note("mlflow-runs")["summary"], "report.html", str(tmp_path))
    assert Path(logged).read_bytes() == kept.read_bytes() == copy.read_bytes()
    assert b"No hum." in kept.read_bytes()


def test_a_running_sweep_or_a_broken_store_costs_only_the_logging(tmp_path):
    kept = make_ledger(tmp_path, trials=1).folder / "report.html"
    with Workspace(tmp_path).hold("made-up"):
        running = report(tmp_path)
    kept.unlink()
    (tmp_path / "mlflow.db").write_text("not a database" * 100)
    broken = report(tmp_path)
    for done, cause in ((running, "already running"), (broken, "file is not a database")):
        assert done.exit_code == 0
        assert "written, but not logged" in done.stderr
        assert cause in done.stderr
    assert kept.exists()


def test_a_folder_as_output_is_refused(tmp_path):
    make_ledger(tmp_path, trials=1)
    done = report(tmp_path, "--output", tmp_path)
    assert (done.exit_code, "is not a file" in done.stderr) == (2, True)
