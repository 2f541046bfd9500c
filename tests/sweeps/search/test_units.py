"""What one prediction is, where people have several recordings."""

import json

import pytest
from sklearn.metrics import roc_auc_score

import sweeps
from datamodules.datasets.simulated import Simulated, SimulatedSettings
from sweeps.analysis.winner import Winner
from sweeps.ledger.leaderboard import Leaderboard
from tests.sweeping import ledger_of, small_spec

pytestmark = pytest.mark.usefixtures("without_ray")


@pytest.fixture(scope="module")
def visits(tmp_path_factory):
    """Twelve people with two recordings each. In `changing.csv`, the first one's label differs between them."""
    folder = tmp_path_factory.mktemp("visits") / "eeg"
    Simulated(
        SimulatedSettings(dataset="simulated", path=folder, subjects=24, seconds=8, n_channels=2, effect=0.5)
    ).prepare_data()
    rows = [f"s{at + 1:03}.edf,p{at % 12},{['control', 'patient'][at % 2]}" for at in range(24)]
    (folder / "steady.csv").write_text("\n".join(["path,subject,label", *rows]))
    rows[0] = rows[0].replace("control", "patient")
    (folder / "changing.csv").write_text("\n".join(["path,subject,label", *rows]))
    return folder


def spec(manifest, **sections):
    data = {"dataset": "manifest", "path": str(manifest), "window_seconds": 2}
    return small_spec(**{"data": data, "features": {"bands": "beta"}, "validation": {"folds": 2}} | sections)


def test_a_sweep_by_subject_also_says_what_one_recording_scores(workspace, visits):
    results = sweeps.run(spec(visits / "steady.csv"), workspace=workspace)
    ledger = ledger_of(workspace)
    files = ledger.predictions(ledger.trials[0].key).groupby(["recording", "label"])["p_patient"].mean().reset_index()
    by_file = roc_auc_score(files["label"] == "patient", files["p_patient"])
    assert results.unit == "subject"
    assert results.estimate.value != pytest.approx(by_file)
    assert results.estimate.metrics["recording_auroc"].value == pytest.approx(by_file)
    assert results.trials[0].metrics["recording_auroc"] == pytest.approx(by_file)
    assert "`predict` makes one prediction for each recording" in " ".join(results.notes)


def test_a_changing_label_is_scored_by_recording_but_a_stored_sweep_keeps_its_unit(workspace, visits):
    results = sweeps.run(spec(visits / "changing.csv"), workspace=workspace)
    assert (results.unit, len(results.predictions())) == ("recording", 24)

    for path in (workspace / "sweeps" / "small").glob("sweep*.json"):
        stored = json.loads(path.read_text())
        del stored["format"], stored["spec"]["validation"]["unit"]
        path.write_text(json.dumps(stored))
    assert sweeps.results("small", workspace=workspace).unit == "window"
    assert sweeps.run(spec(visits / "changing.csv"), workspace=workspace).unit == "window"


@pytest.mark.parametrize(
    ("validation", "words"),
    [({"unit": "subject"}, "p0 has control and patient"), ({"unit": "recording", "split": "window"}, "its own unit")],
)
def test_a_unit_that_cannot_be_scored_is_refused(workspace, visits, validation, words):
    with pytest.raises(sweeps.Refused, match=words):
        sweeps.run(spec(visits / "changing.csv", validation=validation), workspace=workspace)


def test_the_refit_trains_on_everyone_and_takes_its_threshold_from_the_folds(workspace, visits, monkeypatch):
    from infra.tracking import Store
    from infra.workspace import Workspace
    from sweeps.promotion import refit

    results = sweeps.run(spec(visits / "steady.csv", decision={"threshold": "auto"}), workspace=workspace)
    outcomes, work = [], refit.work
    monkeypatch.setattr(refit, "work", lambda *order: outcomes.extend(work(*order)) or outcomes)
    ledger = ledger_of(workspace)
    threshold = refit.refit(Winner(Leaderboard(ledger)), Store.of(Workspace(workspace)), None).description.threshold
    assert len(outcomes[-1].info.split["train"]) == 12

    table = results.predictions()
    cases, controls = (table["p_patient"][table["label"] == label] for label in ("patient", "control"))

    def youden(cut):
        return (cases >= cut).mean() - (controls >= cut).mean()

    assert youden(threshold) == pytest.approx(max(map(youden, table["p_patient"])))
