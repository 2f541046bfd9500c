"""What release 0.2.0 stored gives the answers that it gave then."""

import pytest

import sweeps
from tests.release.archive import SECOND_ANSWERS, SECOND_ARCHIVE, mlflow_runs, read, unpack
from tests.sweeping import invoke, invoke_json

THEN = read(SECOND_ANSWERS)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return unpack(tmp_path_factory.mktemp("second-release"), SECOND_ARCHIVE)


def figures(document, path=""):
    """Every value but the sentences, which may be reworded, by its place in a JSON document."""
    if isinstance(document, dict | list):
        items = document.items() if isinstance(document, dict) else enumerate(document)
        return {place: value for key, item in items for place, value in figures(item, f"{path}/{key}").items()}
    return {} if isinstance(document, str) and " " in document else {path: document}


def assert_unchanged(now, then, but=()):
    then, now = figures({key: then[key] for key in then.keys() - set(but)}), figures(now)
    assert {place: now.get(place, "gone") for place in then} == pytest.approx(then, abs=1e-4)


@pytest.mark.parametrize("sweep", THEN["results"])
def test_results_have_the_same_figures(sweep, stored):
    assert_unchanged(invoke_json("results", sweep, "--workspace", stored / "workspace"), THEN["results"][sweep])


@pytest.mark.parametrize("model", THEN["predictions"])
def test_a_model_predicts_as_it_did(model, stored):
    then = THEN["predictions"][model]
    (now,) = invoke_json("predict", model, stored / then["file"], "--workspace", stored / "workspace")
    assert_unchanged(now, then, but=["file"])


def test_a_model_is_evaluated_and_compared_as_it_was(stored):
    where = ("--workspace", stored / "workspace")
    evaluation = invoke_json("evaluate", "averaged", stored / "second" / "manifest.csv", *where)
    assert_unchanged(evaluation, THEN["evaluation"], but=["run_id"])
    assert_unchanged(invoke_json("compare", "averaged", "calibrated/1", *where), THEN["comparison"])


def test_the_report_shows_the_stored_audit(stored, tmp_path):
    result = invoke("report", "averaged", "--output", tmp_path / "page.html", "--workspace", stored / "workspace")
    assert result.exit_code == 0, result.stderr
    assert "permutation" in (tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("sweep", THEN["results"])
def test_a_sweep_resumes_with_its_ranking_and_nothing_to_train(sweep, stored, without_ray):
    then, workspace = THEN["results"][sweep], stored / "workspace"
    now = sweeps.run(stored / f"{sweep}.yaml", workspace=workspace)
    assert (now.metric, now.members, without_ray) == (then["metric"], then["members"], [])
    assert {run.info.run_id for run in mlflow_runs(workspace, sweep, "trial")} == {t["run_id"] for t in then["trials"]}
