from itertools import product
from xml.etree import ElementTree

import pytest
from sklearn.metrics import roc_auc_score

from infra.tracking import Store
from infra.workspace import Workspace
from sweeps.analysis.results import results_of
from sweeps.ledger.fits import Fit
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.ledger.ledger import Trial
from sweeps.spec.config import Config
from sweeps.tracking.settings import Settings
from sweeps.tracking.tracker import Tracker
from sweeps.trials.messages import FitProgress
from tests.ledgers import BANDS, make_ledger
from tests.sweeping import client_of, invoke, runs_of, wait_until


def trials_of(workspace):
    return {int(run.data.tags["eegsweep.trial"]): run for run in runs_of(workspace, "trial", "made-up")}


def test_runs_explain_themselves(workspace, tmp_path):
    ledger = make_ledger(workspace, trials=3, pruned=1, effect=2.0, validation={"folds": 2})
    assert invoke("sync", "made-up", "--workspace", workspace).exit_code == 0
    client, runs, best = client_of(workspace), trials_of(workspace), Leaderboard(ledger).ranked()[0]
    assert [number for number, run in runs.items() if "eegsweep.best" in run.data.tags] == [best.number]
    assert runs[3].info.run_name == "trial-3 (pruned) theta depth=2 kernels=3x3,1x11 lr=0.0013"
    assert (runs[3].info.status, "score" in runs[3].data.metrics) == ("KILLED", False)
    switches = {name: value for name, value in runs[3].data.params.items() if name.startswith("band.")}
    assert switches == {"band.theta": "1", "band.alpha": "0", "band.beta": "0", "band.gamma": "0"}
    (used,) = client.get_run(runs[0].info.run_id).inputs.dataset_inputs
    assert ledger.plan.cohort.fingerprint().startswith(used.dataset.digest)

    (summary,) = runs_of(workspace, "summary", "made-up")
    estimate = results_of(ledger, Workspace(workspace)).estimate
    logged = [summary.data.metrics[name] for name in ("estimate", "estimate_low", "estimate_high")]
    assert logged == [estimate.value, estimate.low, estimate.high]
    scores = [trial.score for trial in ledger.trials.values()][:3]
    climb = sorted(client.get_metric_history(summary.info.run_id, "best_score"), key=lambda point: point.step)
    assert [point.value for point in climb] == [max(scores[: count + 1]) for count in range(4)]
    for tags in (summary.data.tags, client.get_experiment_by_name("made-up").tags):
        assert f"The best is trial {best.number}" in tags["mlflow.note.content"]
        assert estimate.text() in tags["mlflow.note.content"]
    figure = client.download_artifacts(summary.info.run_id, "figures/roc-curve.svg", str(tmp_path))
    assert "Sensitivity" in ElementTree.parse(figure).getroot().itertext()


def test_every_output_describes_an_averaged_winner_and_not_its_best_member(workspace):
    ledger = make_ledger(workspace, trials=5, effect=1.5, subjects=40, search={"ensemble": 3})
    assert invoke("report", "made-up", "--workspace", workspace).exit_code == 0
    results = results_of(ledger, Workspace(workspace))
    table = results.predictions()
    score = roc_auc_score(table["label"] == "patient", table["p_patient"])
    assert results.winner_score == pytest.approx(score) != results.trials[results.best].score

    marked = {number for number, run in trials_of(workspace).items() if run.data.tags.get("eegsweep.member") == "true"}
    assert marked == set(results.members) == {n for n, run in trials_of(workspace).items() if "★" in run.info.run_name}
    (summary,) = runs_of(workspace, "summary", "made-up")
    assert summary.data.metrics["winner_score"] == pytest.approx(score)
    members = f"average of trials {', '.join(map(str, results.members))}"
    terminal = invoke("results", "made-up", "--workspace", workspace).stdout
    for text in (summary.data.tags["mlflow.note.content"], terminal, (ledger.folder / "report.html").read_text()):
        assert members in text and f"{score:.3f}" in text


def test_a_running_sweep_shows_its_folds_and_moves_the_winners_mark(workspace):
    ledger = make_ledger(workspace, trials=2, effect=2.0, validation={"folds": 2})
    winner, other = Leaderboard(ledger).ranked()
    ledger.record(running := winner.reopened())
    ledger.path(winner.key, Fit(1)).rename(aside := workspace / "aside")
    tracker, client = Tracker(ledger, Store.of(Workspace(workspace)), live=True), client_of(workspace)

    def live():
        return [run for run in runs_of(workspace, "fold", "made-up") if run.info.status == "RUNNING"]

    def news(*losses):
        curves = {"train_loss": list(losses), "auroc": [0.5]}
        by_step = {5 * at: loss for at, loss in enumerate(losses, start=1)}
        tracker.progress(running, FitProgress(Fit(1), 1e9, curves, {"memory_mb": 300.0}, "cpu", "node", by_step))
        wait_until(lambda: [run.data.metrics.get("train_loss") for run in live()] == [losses[-1]])

    wait_until(lambda: client.get_experiment_by_name("made-up"))
    news(9.0)
    news(9.0, 8.0)
    losses = {"train_loss": 8.0, "train_loss_by_step": 8.0}
    assert live()[0].data.metrics == losses | {"epoch/auroc": 0.5, "system/memory_mb": 300.0}
    points = client.get_metric_history(live()[0].info.run_id, "train_loss_by_step")
    assert {point.step: point.value for point in points} == {5: 9.0, 10: 8.0}
    assert trials_of(workspace)[other.number].data.tags["eegsweep.best"] == "true"
    news(7.0)  # Its worker died, and the next one trains to other values.
    aside.rename(ledger.path(winner.key, Fit(1)))
    tracker.fold(running, Fit(1))
    ledger.record(winner)
    tracker.trial(winner)
    assert tracker.close() == set()
    folds = runs_of(workspace, "fold", "made-up")
    assert [run.info.status for run in folds] == ["FINISHED"] * 4
    for run in folds:
        steps = [point.step for point in client.get_metric_history(run.info.run_id, "train_loss")]
        assert sorted(steps) == [1, 2, 3, 4, 5, 6]
    marks = {
        number: ("eegsweep.best" in run.data.tags, "★" in run.info.run_name)
        for number, run in trials_of(workspace).items()
    }
    assert marks == {winner.number: (True, True), other.number: (False, False)}


def settings_of(points):
    settings, trials = Settings(), []
    for number, point in enumerate(points):
        sections = {"data": {}, "features": {"kind": "bands"}, "model": {}, "train": {}}
        for name, value in point.items():
            section, _, key = name.partition(".")
            sections[section][key] = value
        config = Config(**sections)
        trials.append(Trial(number=number, key="", config=config, params=point, choices={}, asked=None, started_at=0))
        settings.add(trials[-1])
    return settings, [settings.params(trial) for trial in trials]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        (
            "features.bands",
            [[b for b, on in zip(BANDS, ons, strict=True) if on] for ons in product((1, 0), repeat=5)][:-1],
        ),
        ("features.bands", [["low gamma:30-40"], ["low gamma:30-45"], ["8-13"]]),
        ("model.kernels", [list(kernels) for kernels in product(("1x11", "2x7", "3x5"), repeat=4)]),
        ("train.patience", [None, 3, 5]),
    ],
)
def test_short_values_fit_compares_ten_characters_and_never_collide(name, values):
    _, params = settings_of([{name: value} for value in values])
    labels = [one[f"short.{name}"] for one in params]
    assert len({label[:10] for label in labels}) == len(values)
    for label in labels:
        with pytest.raises(ValueError):  # A chart drops the words of an axis that has numbers too.
            float(label)
    _, earlier = settings_of([{name: value} for value in values[:2]])
    assert [one[f"short.{name}"] for one in earlier] == labels[:2], "a parameter can never be changed"


def test_where_models_search_different_settings_each_that_varies_has_a_chart_and_one_has_every_trial():
    points = [{"model.kind": "forest", "model.min_leaf": 3}]
    points += [{"model.kind": "linear", "model.c": c} for c in (0.1, 1)]
    points += [{"model.kind": "rect_cnn", "model.depth": depth, "model.filters": 8} for depth in (1, 2, 3)]
    settings, _ = settings_of(points)
    charts = {"All trials": ["model.kind"], "Depth of rect_cnn": ["model.depth"], "C of linear": ["model.c"]}
    assert list(settings.charts().items()) == list(charts.items())
    assert settings.searched == ["model.kind", "model.depth", "model.filters", "model.c", "model.min_leaf"]
