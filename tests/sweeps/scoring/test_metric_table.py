"""Every metric comes from one table, and a search follows its direction."""

import pytest
from sklearn import metrics as sk

import sweeps
from sweeps.errors import Refused
from sweeps.scoring.metrics import measure
from tests.sweeping import runs_of, small_spec
from tests.sweeps.scoring.test_scoring import made_up

BANDS = {"bands": {"choice": ["delta", "beta", "theta", "alpha"]}}  # The rhythm is planted in beta.


def test_an_unknown_metric_is_an_error_and_never_another_metric(workspace):
    with pytest.raises(Refused, match=r"no metric aucroc\. Did you mean auroc"):
        measure(made_up(2), ["aucroc"])
    for name, cause in [("aucroc", "Did you mean auroc"), ("alarm_share", "cannot optimise"), ("event_f1", "events")]:
        with pytest.raises(Refused, match=f"search.metric.*{cause}"):
            sweeps.run(small_spec(search={"metric": name}), workspace=workspace)


@pytest.mark.parametrize(
    ("name", "reference", "best_of"),
    [("average_precision", sk.average_precision_score, max), ("brier", sk.brier_score_loss, min)],
)
def test_a_search_follows_its_metric_in_every_output(name, reference, best_of, workspace, without_ray):
    spec = small_spec(data={"subjects": 40}, features=BANDS, search={"metric": name, "prune": True})
    results = sweeps.run(spec, workspace=workspace)
    table, best = results.predictions(), results.leaderboard()[0]
    assert best.params["features.bands"] == "beta"
    assert best.score == best_of(trial.score for trial in results.trials)
    assert best.score == pytest.approx(reference(table["label"] == "patient", table["p_patient"]))
    assert results.trials[3].state == "pruned"
    assert results.estimate.low <= best.score <= results.estimate.high
    assert runs_of(workspace, "summary")[0].data.metrics["best_score"] == best.score

    sweeps.run(spec | {"name": "worse", "features": {"kind": "band_power", "bands": "delta"}}, workspace=workspace)
    assert sweeps.compare("small", "worse", workspace=workspace).better == "small"
    assert sweeps.compare("worse", "small", workspace=workspace).better == "small"
