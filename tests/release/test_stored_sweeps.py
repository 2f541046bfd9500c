"""The sweeps that release 0.1.0 stored are read, reported and compared.

Intervals and corrected estimates are worked out on reading, and a better method may move them. They are not pinned.
"""

import pytest

import sweeps
from tests.release.archive import ANSWERS, read
from tests.sweeping import invoke, invoke_json

RESULTS = read(ANSWERS)["results"]


@pytest.mark.parametrize("sweep", RESULTS)
def test_results_are_read_as_they_were(sweep, released):
    then, now = RESULTS[sweep], invoke_json("results", sweep, "--workspace", released / "workspace")
    for field in ("metric", "unit", "split", "leaks_subjects", "best", "members", "holdout_openings", "dropped"):
        assert now[field] == then[field], field
    for old, trial in zip(then["trials"], now["trials"], strict=True):
        for field in ("number", "state", "params", "folds_done", "score", "run_id"):
            assert trial[field] == old[field], field
        assert trial["metrics"].items() >= old["metrics"].items()
    assert now["estimate"]["method"] == then["method"]
    assert 0 <= now["estimate"]["value"] <= 1


@pytest.mark.parametrize("sweep", RESULTS)
def test_the_report_is_written(sweep, released, tmp_path):
    result = invoke("report", sweep, "--output", tmp_path / "report.html", "--workspace", released / "workspace")
    assert result.exit_code == 0, result.stderr
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert sweep in page
    assert "<svg" in page


def test_the_audit_trains_only_the_control_that_is_new(released, without_ray):
    audit = invoke_json("audit", "audited", "--permutations", 1, "--workspace", released / "workspace")
    assert audit["checks"]
    assert [order.plan_name for order in without_ray] == ["ordered-halves", "random-halves"]


def test_a_sweep_is_compared_with_a_model(released):
    then = read(ANSWERS)["comparison"]
    now = invoke_json("compare", "audited", "eegnet", "--workspace", released / "workspace")
    for field in ("metric", "subjects", "score_a", "score_b"):
        assert now[field] == pytest.approx(then[field]), field


def test_a_winner_is_promoted_against_the_stored_champion(released, without_ray):
    workspace = released / "workspace"
    promotion = sweeps.promote("holdout", "stopped-early", force=True, workspace=workspace)
    assert (promotion.version, promotion.alias) == (2, "challenger")  # A tie does not take the title.
    (answer,) = sweeps.predict("stopped-early/2", released / "clinic" / "patient" / "s01_v1.edf", workspace=workspace)
    assert list(answer.probabilities) == ["control", "patient"]
