"""Predicting a number, from a folder of recordings to a registered model on new people."""

import csv

import numpy as np
import pytest
from scipy import stats
from sklearn import metrics as sk

import sweeps
from datamodules import Simulated
from infra.workspace import Workspace
from sweeps.explaining.explanation import explain_sweep
from sweeps.ledger.fits import Fit
from sweeps.scoring.metrics import measure, score
from sweeps.scoring.units import Units
from sweeps.spec import yaml_text
from tests.sweeping import invoke, invoke_json, ledger_of, run_in_process, small_spec

SIZES = {"task": "regress", "seconds": 8, "n_channels": 3, "effect": 2.5}
REFERENCES = {
    "r2": sk.r2_score,
    "mae": sk.mean_absolute_error,
    "rmse": sk.root_mean_squared_error,
    "pearson": lambda *pair: stats.pearsonr(*pair).statistic,
    "spearman": lambda *pair: stats.spearmanr(*pair).statistic,
}


def cohort(folder, subjects, seed=0):
    Simulated(path=folder, subjects=subjects, seed=seed, **SIZES).prepare_data()
    with (folder / "manifest.csv").open() as file:
        return {row["subject"]: float(row["label"]) for row in csv.DictReader(file)}


def spec(**sections):
    features = {"kind": "band_power", "bands": {"choice": ["theta", "beta", "delta"]}}
    return small_spec(data=SIZES | {"subjects": 48} | sections.pop("data", {}), **{"features": features} | sections)


@pytest.mark.parametrize("name", REFERENCES)
def test_a_metric_and_its_jackknife_are_those_of_scikit_learn_or_scipy(name):
    generator = np.random.default_rng(0)
    observed, subject = generator.integers(20, 31, 300).astype(float), generator.integers(100, size=300)  # With ties.
    predicted = (observed + generator.normal(0, 4, 300)).round()
    units = Units(100, False, subject, observed, predicted[:, None], np.full(300, np.nan))
    assert measure(units, [name])[name] == pytest.approx(REFERENCES[name](observed, predicted))
    seen = np.unique(subject)
    without = np.array([REFERENCES[name](observed[subject != one], predicted[subject != one]) for one in seen])
    influence = (without.mean() - without) * np.sqrt((len(seen) - 1) / len(seen))
    tolerance = 0.05 * influence.std() if name == "spearman" else 1e-9  # Its change of ranks is taken to first order.
    assert score(units, name)[1][seen] == pytest.approx(influence, abs=tolerance * 3)


@pytest.fixture(scope="module")
def promoted(tmp_path_factory):
    """The cheap models of the spec that `init` writes, run and promoted."""
    folder = tmp_path_factory.mktemp("regression")
    workspace, scores = folder / "workspace", cohort(folder / "eeg", 60)
    starter = invoke_json("init", folder / "eeg", "--output", folder / "score.yaml", "--workspace", workspace)
    assert any("regress" in note for note in starter["notes"])
    with pytest.MonkeyPatch.context() as patch:
        run_in_process(patch)
        results = sweeps.run(folder / "score.yaml", overrides={"search.trials": 3}, workspace=workspace)
        sweeps.promote("score", "score", workspace=workspace)
    return workspace, results, scores


def test_the_starter_recovers_a_score_in_its_own_units(promoted):
    workspace, results, scores = promoted
    table = results.predictions()
    assert dict(zip(table["subject"], table["label"], strict=True)) == scores
    assert (results.metric, results.objections) == ("r2", [])
    assert results.winner_score == pytest.approx(sk.r2_score(table["label"], table["predicted"]))
    assert results.estimate.low > 0.3

    ledger = ledger_of(workspace, "score")
    for fit in map(Fit, range(5)):
        split, windows = ledger.info(ledger.trials[0].key, fit).split, ledger.predictions(ledger.trials[0].key, [fit])
        assert windows["baseline"].to_numpy() == pytest.approx(np.mean([scores[name] for name in split["train"]]))
        tested = [scores[name] for name in split["test"]]
        assert set(np.searchsorted(np.quantile(list(scores.values()), [0.2, 0.4, 0.6, 0.8]), tested)) == set(range(5))


def test_prediction_intervals_cover_new_people(promoted, tmp_path):
    workspace, results, _ = promoted
    scores = cohort(tmp_path / "new", 100, seed=1)
    answers = invoke_json("predict", "score", tmp_path / "new", "--table", tmp_path / "t.csv", "--workspace", workspace)
    covered = np.mean([one["low"] <= scores[one["subject"]] <= one["high"] for one in answers])
    assert 0.8 <= covered <= 0.99
    assert (tmp_path / "t.csv").read_text().startswith("file,subject,value,low,high,")

    evaluation = sweeps.evaluate("score", tmp_path / "new", workspace=workspace)
    observed, predicted = [scores[one["subject"]] for one in answers], [one["value"] for one in answers]
    assert {name: found.value for name, found in evaluation.metrics.items()} == pytest.approx(
        {name: reference(observed, predicted) for name, reference in REFERENCES.items()}
    )
    assert evaluation.interval_coverage == pytest.approx(covered)
    assert evaluation.chance["mae"] > 1.5 * evaluation.metrics["mae"].value
    assert evaluation.expected["r2"].value == results.estimate.value
    with pytest.raises(sweeps.Refused, match="two classes"):
        sweeps.predict("score", tmp_path / "new" / "s001.edf", threshold=0.5, workspace=workspace)


def test_the_report_plots_the_predictions_and_gives_the_error_of_the_mean(promoted):
    workspace, results, _ = promoted
    page = sweeps.report("score", workspace=workspace).read_text(encoding="utf-8")
    assert 'id="predicted"' in page and 'id="residuals"' in page and "The training mean" in page
    assert not any(word in page for word in ("AUROC", "logistic", "robabilit"))
    assert f"{results.estimate.value:.3f}" in page


@pytest.mark.usefixtures("without_ray")
def test_an_error_is_minimised_pruned_compared_audited_and_explained(workspace):
    bands = {"kind": "band_power", "bands": {"choice": ["beta", "theta", "delta"]}}
    results = sweeps.run(spec(features=bands, search={"metric": "mae", "prune": True}), workspace=workspace)
    assert [trial.state for trial in results.trials] == ["complete", "complete", "pruned"]
    assert results.best == 0 and results.estimate.value == pytest.approx(results.trials[0].score)

    noise = sweeps.run(spec(name="noise", features={"kind": "band_power", "bands": "delta"}), workspace=workspace)
    assert sweeps.compare("small", "noise", workspace=workspace).better == "small"
    assert noise.estimate.low < 0
    with pytest.raises(sweeps.Refused, match="not significantly better than chance"):
        sweeps.promote("noise", "noise", workspace=workspace)

    checks = {check.name: check for check in sweeps.audit("small", permutations=1, workspace=workspace).checks}
    assert not checks["permutation"].flagged and checks["permutation"].values["pearson"] < 0.4
    explanation = explain_sweep(Workspace(workspace), "small")
    assert explanation.stand_out["bands"] == ["beta"]
    assert sum(explanation.bands.values()) == pytest.approx(explanation.score, abs=0.15)


@pytest.mark.usefixtures("without_ray")
def test_an_average_leaves_out_a_trial_that_would_pull_it_towards_the_mean(workspace):
    bands = {"kind": "band_power", "bands": {"choice": ["beta", "delta", ["beta", "theta"]]}}
    results = sweeps.run(spec(features=bands, search={"ensemble": 3}), workspace=workspace)
    assert sorted(results.members) == [0, 2]
    assert results.estimate.value == pytest.approx(results.winner_score, abs=0.03)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"search": {"metric": "auroc"}}, "not a metric of the task regress"),
        ({"decision": {"threshold": 0.5}}, "this setting does not apply"),
        ({"train": {"balance": "undersample"}}, "needs classes"),
    ],
)
def test_settings_of_classes_are_refused(changes, words, workspace):
    with pytest.raises(sweeps.Refused, match=words):
        sweeps.run(spec(data={"subjects": 12}, **changes), workspace=workspace)


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("labels") / "eeg"
    Simulated(path=folder, subjects=45, seconds=4, n_channels=2).prepare_data()
    (folder / "manifest.csv").unlink()
    return folder


def init(recordings, tmp_path, layout, cells, *flags):
    """With the labels in a manifest or in a table beside the files. Semicolons allow decimal commas."""
    rows = [f"{recordings}/s{at:03}.edf;s{at:03};{cell}" for at, cell in enumerate(cells, 1)]
    table = tmp_path / "people.csv"
    if layout == "manifest":
        table.write_text("\n".join(["path;subject;score", *rows]))
    else:
        table.write_text("\n".join(["subject;score", *(row.partition(";")[2] for row in rows)]))
    source = [table] if layout == "manifest" else [recordings, "--labels", table]
    where = ["--output", tmp_path / "spec.yaml", "--force", "--workspace", tmp_path / "workspace"]
    result = invoke("init", *source, "--label-column", "score", *where, *flags)
    written = yaml_text.parse((tmp_path / "spec.yaml").read_text(), "spec") if result.exit_code == 0 else {}
    return written.get("data", {}).get("task"), result.stderr


@pytest.mark.parametrize("layout", ["manifest", "table"])
def test_init_tells_numbers_from_classes_and_names_the_row_of_a_word(layout, recordings, tmp_path):
    numbers = [f"{at},5" for at in range(12)]
    task, said = init(recordings, tmp_path, layout, [*numbers, "", "n/a"])
    assert task == "regress" and "s013, s014" in said
    task, said = init(recordings, tmp_path, layout, [*numbers, "refused"])
    assert task is None and "line 14, column score: 'refused' is not a number" in said
    assert (
        init(recordings, tmp_path, layout, [*numbers, "refused"], "--set", "data.labels={refused: null}")[0]
        == "regress"
    )

    codes = [at % 9 for at in range(45)]
    task, said = init(recordings, tmp_path, layout, codes)
    assert task == "classify" and "class codes" in said
    assert init(recordings, tmp_path, layout, codes, "--set", "data.task=regress")[0] == "regress"
