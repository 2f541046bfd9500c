import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import sweeps
from sweeps.ledger.fits import Fit
from tests.people import ALPHA_POWER, write_people
from tests.sweeping import invoke, ledger_of, small_spec

pytestmark = pytest.mark.usefixtures("without_ray")
SITE = np.arange(80) // 20


def swept(workspace, data, split, **validation):
    spec = small_spec(name=split, data=data, features=ALPHA_POWER, validation={"split": split} | validation)
    return sweeps.run(spec, workspace=workspace)


def test_a_site_effect_that_fools_a_split_by_subject_is_exposed(workspace, tmp_path):
    """Each site has one loud channel, and two of the sites see mostly patients. Nothing marks a patient.

    With four sites, even a model that has never seen one can put it on the right side by luck, as this one does.
    """
    is_patient = (np.arange(80) % 10 > 0) == (SITE % 2 == 0)
    loud = np.eye(4)[SITE] + np.random.default_rng(0).normal(0, 0.1, (80, 4))
    data = write_people(tmp_path, loud, is_patient, site=SITE)
    assert swept(workspace, data, "subject").estimate.low > 0.7
    by_site = swept(workspace, data, "site")
    assert by_site.estimate.metrics["within_site_auroc"].low < 0.5
    with pytest.raises(sweeps.Refused, match="not significantly better than chance"):
        sweeps.promote("site", "m", workspace=workspace)

    ledger = ledger_of(workspace, "site")
    for site in range(4):
        split = ledger.info(ledger.trials[0].key, Fit(site)).split
        assert split["test"] == [f"s{at:03}" for at in np.flatnonzero(site == SITE)] and len(split["train"]) == 60
    table = by_site.predictions().assign(site=SITE)
    expected = [roc_auc_score(own["label"] == "patient", own["p_patient"]) for _, own in table.groupby("site")]
    assert [site.metrics["auroc"].value for site in by_site.sites] == pytest.approx(expected)
    assert by_site.estimate.metrics["within_site_auroc"].value == pytest.approx(np.mean(expected))
    assert "too small to judge" in invoke("results", "site", "--workspace", workspace).stdout
    assert "leave-one-site-out" in sweeps.report("site", workspace=workspace).read_text()


def test_the_headline_is_the_score_within_sites_and_an_earlier_sweep_keeps_the_pooled_one(workspace, tmp_path):
    """The louder a site, the more patients it sees. Within a site, loudness says nothing."""
    is_patient = np.arange(80) % 20 < 2 + 5 * SITE
    data = write_people(tmp_path, 0.3 * SITE + np.random.default_rng(0).normal(0, 0.02, 80), is_patient, site=SITE)
    results = swept(workspace, data, "site")
    assert results.metric == "within_site_auroc"
    assert results.estimate.value == results.estimate.metrics["within_site_auroc"].value < 0.65
    assert results.estimate.metrics["auroc"].value > 0.7
    assert results.trials[0].score == results.trials[0].metrics["within_site_auroc"]
    assert ledger_of(workspace, "site").plan.changed(format=2).metric.name == "auroc"

    sweeps.promote("site", "m", force=True, workspace=workspace)
    (tmp_path / "other").mkdir()
    other = write_people(tmp_path / "other", np.linspace(-1, 1, 12), np.arange(12) % 2 == 1, seed=1)
    assert sweeps.evaluate("m", other, workspace=workspace).expected["auroc"].value == results.estimate.value


def test_a_model_that_learns_sites_by_heart_scores_at_chance_on_new_ones(workspace, tmp_path):
    generator, site = np.random.default_rng(0), np.arange(120) // 6
    signatures = generator.normal(0, 0.5, (20, 4))[site] + generator.normal(0, 0.02, (120, 4))
    data = write_people(tmp_path, signatures, site % 2 == 1, site=site)
    spec = small_spec(data=data, features=ALPHA_POWER, model={"kind": "forest", "trees": 20})
    assert sweeps.run(spec, workspace=workspace).estimate.low > 0.8
    by_site = sweeps.run(spec, overrides={"name": "site", "validation.split": "site"}, workspace=workspace).estimate
    assert by_site.low < 0.5 and by_site.value < 0.7


def test_a_few_sites_give_a_wider_interval_than_their_people_would(workspace, tmp_path):
    is_patient = np.arange(80) % 2 == 1
    data = write_people(tmp_path, 0.5 * is_patient + np.random.default_rng(0).normal(0, 0.3, 80), is_patient, site=SITE)
    by_subject, by_site = (swept(workspace, data, split).estimate for split in ("subject", "site"))
    assert by_site.value == pytest.approx(by_subject.value, abs=0.05)
    assert by_site.high - by_site.low > 1.5 * (by_subject.high - by_subject.low)
    test = sweeps.compare("subject", "site", workspace=workspace)
    assert test.better is None
    assert not {check.name: check for check in sweeps.audit("site", workspace=workspace).checks}["site"].flagged


@pytest.mark.parametrize(
    ("site", "validation", "words"),
    [
        ([""] * 12, {}, "s000.npy has none"),
        (["a"] * 12, {}, "at least two sites"),
        (["a", "b"] * 6, {}, "label is confounded with the site"),
        (["a"] * 6 + ["b"] * 6, {"holdout": 0.2}, "sites that are also used for training"),
    ],
)
def test_a_cohort_that_cannot_be_split_by_site_is_refused(workspace, tmp_path, site, validation, words):
    data = write_people(tmp_path, np.zeros(12), np.arange(12) % 2 == 1, site=site)
    with pytest.raises(sweeps.Refused, match=words):
        swept(workspace, data, "site", **validation)
