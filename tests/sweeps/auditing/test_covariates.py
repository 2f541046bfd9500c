import numpy as np
import pytest

import sweeps
from tests.people import ALPHA_POWER, write_people
from tests.sweeping import runs_of, small_spec

pytestmark = pytest.mark.usefixtures("without_ray")
PEOPLE = 80


def aged_cohort(folder, eeg_follows):
    """Patients are older. The rhythm follows either the age or the label, and the hand is unrelated to both."""
    generator, is_patient = np.random.default_rng(0), np.arange(PEOPLE) % 2 == 1
    age = np.round(50 + 14 * is_patient + generator.normal(0, 8, PEOPLE), 3)
    cause = {"age": (age - 57) / 25, "label": 0.8 * is_patient}[eeg_follows]
    hand = ["<b>left</b>" if draw < 0.4 else "right" for draw in generator.random(PEOPLE)]
    hand[0] = "lost in 1987"
    data = write_people(folder, cause + generator.normal(0, 0.1, PEOPLE), is_patient, Age=age, hand=hand)
    return data | {"covariates": ["age", "hand"]}, age


def audited(workspace, data):
    sweeps.run(small_spec(data=data, features=ALPHA_POWER), workspace=workspace)
    return {check.name: check for check in sweeps.audit("small", permutations=1, workspace=workspace).checks}


@pytest.mark.parametrize("eeg_follows", ["age", "label"])
def test_age_is_flagged_and_the_eeg_adds_to_it_only_where_it_holds_more(workspace, tmp_path, eeg_follows):
    checks = audited(workspace, aged_cohort(tmp_path, eeg_follows)[0])
    assert (checks["age"].flagged, checks["hand"].flagged) == (True, False)
    together = checks["covariates"]
    assert together.values["covariates_auroc"] > 0.8 and together.values["winner_auroc"] > 0.8
    assert together.values["eeg_adds"] == (eeg_follows == "label")
    assert together.flagged == (eeg_follows == "age")


def test_the_report_describes_groups_and_no_persons_own_trait_reaches_mlflow(workspace, tmp_path):
    data, age = aged_cohort(tmp_path, "label")
    audited(workspace, data)
    page = sweeps.report("small", export=tmp_path / "paper", workspace=workspace).read_text()
    sweeps.promote("small", "m", workspace=workspace)
    assert "hand: &lt;b&gt;left" in page and "<b>left" not in page
    cohort = (tmp_path / "paper/tables/cohort.csv").read_text()
    assert f"{age[1::2].mean():.3g} ({age[1::2].std(ddof=1):.2g})" in cohort
    assert "hand: other,1,,,,,,,,,,too small to judge" in (tmp_path / "paper/tables/subgroups.csv").read_text()

    stored = [workspace / "mlflow.db", *(file for file in (workspace / "artifacts").rglob("*") if file.is_file())]
    assert any(file.name == "cohort.csv" for file in stored)
    everything = b"".join(file.read_bytes() for file in stored)
    assert b"lost in 1987" not in everything
    # A few digits turn up in any large store by chance. Traits that were sent would all be there.
    assert sum(f"{one:.3f}".encode() in everything for one in age) < PEOPLE / 10


def test_covariates_can_be_added_to_a_finished_sweep_and_an_unknown_one_is_refused(workspace, tmp_path, without_ray):
    spec = small_spec(data=aged_cohort(tmp_path, "label")[0], features=ALPHA_POWER)
    sweeps.run(spec, overrides={"data.covariates": []}, workspace=workspace)
    trained = len(without_ray)
    sweeps.run(spec, workspace=workspace)
    assert len(without_ray) == trained
    with pytest.raises(sweeps.Refused, match=r"data\.covariates: the data has no column sex\. Choose from age, hand"):
        sweeps.run(spec, overrides={"data.covariates": "sex"}, workspace=workspace)


def test_a_stray_word_or_an_odd_name_does_not_hide_a_confound(workspace, tmp_path):
    is_patient = np.arange(20) % 2 == 1
    traits = {
        "Age (years)": ["unknown", *(30 + 30 * is_patient + np.arange(20))[1:]],
        "note": list("abcdefghijklmnopqrst"),
    }
    data = write_people(tmp_path, is_patient * 1.0, is_patient, **traits) | {"covariates": list(traits)}
    checks = audited(workspace, data)
    assert (checks["age_(years)"].state, checks["note"].state) == ("flagged", "not checked")
    tags = runs_of(workspace, "summary")[0].data.tags
    assert (tags["eegsweep.audit.age__years_"], tags["eegsweep.audit.note"]) == ("flagged", "not checked")
