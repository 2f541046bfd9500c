"""What results, comparisons and guards say, on ledgers of invented predictions."""

import shutil

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import sweeps
from infra.workspace import Workspace
from sweeps.analysis.comparison import compare, compare_evidence, contest
from sweeps.analysis.openings import record_opening
from sweeps.analysis.results import results_of
from sweeps.analysis.winner import Winner
from sweeps.ledger.fits import Fit, FoldDone, encode_fold
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.scoring.evidence import Evidence
from tests.ledgers import make_ledger
from tests.sweeping import invoke


def results(ledger):
    return results_of(ledger, Workspace(ledger.folder.parents[1]))


def rewrite(ledger, change):
    """Change the predictions of every fold of the first trial."""
    key = ledger.trials[0].key
    for fit in map(Fit, ledger.folds(key)):
        info = ledger.info(key, fit)
        ledger.put(key, FoldDone(fit, info, encode_fold(change(ledger.predictions(key, [fit])), info)))


def test_an_alarm_that_never_stops_is_reported_and_not_promoted(tmp_path):
    ledger = make_ledger(tmp_path, task="events", subjects=9, trials=1, effect=6)
    assert results(ledger).objections == []
    rewrite(ledger, lambda predictions: predictions.assign(threshold=0.0))
    found = results(ledger)
    assert found.estimate.metrics["event_sensitivity"].value == 1
    assert found.estimate.metrics["alarm_share"].value == found.patients["s000"]["alarm_share"] == 1
    (objection,) = found.objections
    assert "at random times would find 100%" in objection
    assert "The alarm sounds 100% of the time" in invoke("results", "made-up", "--workspace", tmp_path).stdout


@pytest.mark.parametrize("budget", [None, 5.0])
def test_a_fitted_threshold_never_leaves_the_alarm_on(tmp_path, budget):
    ledger = make_ledger(tmp_path, task="events", subjects=4, trials=1, effect=0.3)
    decision = ledger.plan.spec.decision.model_copy(update={"event_rules": "overlap", "false_alarms_per_hour": budget})
    plan, config = ledger.plan.with_spec(decision=decision), ledger.trials[0].config
    predictions = ledger.predictions(ledger.trials[0].key)
    assert (predictions["p_seizure"] >= plan.threshold(config, predictions)).mean() < 0.1


def test_repeats_do_not_count_the_same_hours_again(tmp_path):
    ledger = make_ledger(tmp_path, task="events", subjects=6, trials=1, effect=40, validation={"repeats": 4})
    found = results(ledger)
    assert found.patients["s000"]["hours"] == pytest.approx(1 / 3)
    assert found.estimate.metrics["false_alarms_per_hour"].high == pytest.approx(-np.log(0.025) / 2)


def test_repeats_do_not_narrow_the_interval_of_a_flawless_score(tmp_path):
    once, often = (
        results(make_ledger(tmp_path, f"r{repeats}", trials=1, effect=40, validation={"repeats": repeats}))
        for repeats in (1, 3)
    )
    assert often.estimate == once.estimate


def test_the_seizures_of_a_patient_who_lost_every_window_count_as_missed(tmp_path):
    ledger = make_ledger(tmp_path, task="events", subjects=6, trials=1, effect=40)
    rewrite(ledger, lambda predictions: predictions[predictions["subject"] != "s000"])
    found = results(ledger)
    assert found.estimate.metrics["event_sensitivity"].value == pytest.approx(8 / 10)
    assert Leaderboard(ledger).metrics(ledger.trials[0])["event_sensitivity"] == pytest.approx(8 / 10)
    assert (found.patients["s000"]["events"], found.patients["s000"]["found"]) == (2, 0)
    assert "their events count as missed: s000" in " ".join(found.notes)


def test_openings_are_counted_by_the_people_whatever_the_sweep_is_called(tmp_path):
    def opened(name):
        ledger = make_ledger(tmp_path, name, trials=1, validation={"holdout": 0.25})
        record_opening(ledger, Workspace(tmp_path))
        record_opening(ledger, Workspace(tmp_path))  # A resume scores the same winner, and is no new opening.
        return results(ledger)

    assert opened("first").holdout_openings == 1
    assert opened("renamed").holdout_openings == 2
    shutil.rmtree(tmp_path / "sweeps")
    third = opened("after-deleting")
    assert third.holdout_openings == 3
    assert "the same subjects in first, renamed" in " ".join(third.notes)


def test_other_people_under_the_same_ids_are_a_fresh_holdout(tmp_path):
    first, other = (make_ledger(tmp_path, name, trials=1, validation={"holdout": 0.25}) for name in ("a", "b"))
    cohort = other.plan.cohort
    files = [checked.model_copy(update={"digest": f"other-{checked.digest}"}) for checked in cohort.recordings]
    other = other.write(other.folder, other.plan.changed(cohort=cohort.with_recordings(files)))
    for ledger in (first, other):
        record_opening(ledger, Workspace(tmp_path))
    assert results(other).holdout_openings == 1


def test_a_larger_search_of_noise_neither_is_better_nor_takes_champion(tmp_path):
    large = make_ledger(tmp_path, "large", effect=0, trials=25, subjects=40)
    single = make_ledger(tmp_path, "single", effect=0, trials=1, subjects=40, seed=1)
    test = compare(Workspace(tmp_path), "large", "single")
    assert test.score_a > 0.6
    assert test.expected_a < test.score_a - 0.1
    assert (test.better, test.expected_b) == (None, pytest.approx(test.score_b))

    Winner(Leaderboard(large)).evidence().save(tmp_path / "evidence")
    stored, champion = Evidence.load(tmp_path / "evidence"), Winner(Leaderboard(single)).evidence()
    assert compare_evidence("large", stored, "single", champion) == test
    assert not contest(stored, champion)[0]


def test_compare_takes_predictions_that_no_choice_was_made_on(tmp_path):
    sweeps_by_name = {"plain": {}, "held": {"holdout": 0.5}, "nested": {"nested": 2}}
    for name, validation in sweeps_by_name.items():
        make_ledger(tmp_path, name, trials=2, validation=validation, effect=0 if name == "plain" else 8, subjects=40)
    make_ledger(tmp_path, "other-holdout", trials=1, validation={"holdout": 0.25}, subjects=40, seed=3)

    def compared(a, b):
        test = compare(Workspace(tmp_path), a, b)
        return test.method_a, test.method_b, test.subjects

    assert compared("held", "plain") == ("holdout", "bootstrap", 20)
    assert compared("held", "nested") == ("holdout", "nested", 20)
    assert compared("held", "other-holdout")[:2] == ("bootstrap", "bootstrap")
    assert compare(Workspace(tmp_path), "plain", "nested").better == "nested"


def test_a_tie_goes_to_the_simpler_trial(tmp_path):
    ledger = make_ledger(tmp_path, trials=3, effect=80)
    assert [trial.number for trial in Leaderboard(ledger).ranked()] == [0, 1, 2]
    for trial, size in zip(list(ledger.trials.values()), [(900, 1), (40, 2), (40, 1)], strict=True):
        ledger.record(trial.model_copy(update={"size": size}))
    assert [trial.number for trial in Leaderboard(ledger).ranked()] == [2, 1, 0]


def test_results_serve_a_notebook(tmp_path):
    make_ledger(tmp_path, trials=4, pruned=1, failed=1, params={"note": "<b>"}, search={"ensemble": 2})
    found = sweeps.results("made-up", workspace=tmp_path)
    frame = found.to_frame()
    assert (len(frame), frame["trial"][0], frame["auroc"][0]) == (6, found.best, found.trials[found.best].score)
    assert len(repr(found)) < 400
    assert found.estimate.text() in str(found)
    assert "<table" in found._repr_html_()
    assert "<b>" not in found._repr_html_()
    assert found == type(found).model_validate_json(found.model_dump_json())
    assert found.predictions()["subject"].tolist() == [f"s{at:03}" for at in range(24)]


@pytest.mark.parametrize(("split", "rows"), [("subject", 24), ("clip", 72), ("window", 144)])
def test_the_written_predictions_give_the_winners_score(tmp_path, split, rows):
    best = Leaderboard(make_ledger(tmp_path, trials=2, split=split, effect=2)).best()
    assert invoke("results", "made-up", "--predictions", tmp_path / "p.csv", "--workspace", tmp_path).exit_code == 0
    table = pd.read_csv(tmp_path / "p.csv")
    assert len(table) == rows
    assert roc_auc_score(table["label"] == "patient", table["p_patient"]) == pytest.approx(best.score)
    assert (table["predicted"] == table["label"]).mean() == pytest.approx(best.metrics["accuracy"])
    assert invoke("results", "made-up", "--predictions", tmp_path, "--workspace", tmp_path).exit_code == 2


def test_the_threshold_of_a_detector_that_has_learnt_nothing_may_fall_anywhere(tmp_path):
    ledger = make_ledger(tmp_path, task="events", subjects=4, trials=1, effect=0)
    share = results_of(ledger, Workspace(tmp_path)).estimate.metrics["alarm_share"]
    assert (share.low, share.high) == (0, 1)
