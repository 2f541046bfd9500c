"""The order of recording: the checks `batches` and `date`, and how their flags reach a user."""

import numpy as np
import pytest
import yaml

import sweeps
from sweeps.checks.order import neighbours_are_alike
from tests.benchmarks import batches
from tests.people import ALPHA_POWER, write_people
from tests.sweeping import client_of, invoke, ledger_of, runs_of, small_spec, write_spec

pytestmark = pytest.mark.usefixtures("without_ray")
PEOPLE = 64
IS_PATIENT = np.arange(PEOPLE) % 2 == 1


def in_batches(folder, **traits):
    """The label shows in one channel in the earlier half, and in another channel in the later half."""
    amplitudes = np.random.default_rng(0).normal(0, 0.1, (PEOPLE, 4))
    amplitudes[np.arange(PEOPLE), np.arange(PEOPLE) // 32] += 0.8 * IS_PATIENT
    amplitudes[32:, 0] += 0.4
    return write_people(folder, amplitudes, IS_PATIENT, **traits)


def without_batches(folder, **traits):
    amplitudes = np.random.default_rng(0).normal(0, 0.1, (PEOPLE, 4)) + np.outer(IS_PATIENT, [0.5, 0, 0, 0])
    return write_people(folder, amplitudes, IS_PATIENT, **traits)


def audited(workspace, data, **sections):
    sweeps.run(small_spec(data=data, features=ALPHA_POWER, **sections), workspace=workspace)
    return {check.name: check for check in sweeps.audit("small", permutations=1, workspace=workspace).checks}


def test_a_flag_stands_beside_the_estimate_everywhere_without_an_audit(workspace, tmp_path):
    spec = write_spec(tmp_path, small_spec(data=in_batches(tmp_path), features=ALPHA_POWER))
    warning = "Flagged batches: The order of recording was taken from the natural order of the subjects' ids"
    assert warning in invoke("run", spec, "--workspace", workspace).stdout
    assert [flag.name for flag in sweeps.results("small", workspace=workspace).flags] == ["batches"]
    tags = runs_of(workspace, "summary")[0].data.tags
    assert (tags["eegsweep.flags"], tags["eegsweep.audit.batches"]) == ("batches", "flagged")
    assert "**Flagged batches:**" in tags["mlflow.note.content"]
    assert "checks of the data flagged batches" in sweeps.report("small", workspace=workspace).read_text()
    (ledger_of(workspace).folder / "checks.json").unlink()  # As in a sweep of an earlier release.
    assert warning in invoke("promote", "small", "--as", "m", "--workspace", workspace).stdout
    assert "Flagged: batches" in client_of(workspace).get_model_version("m", "1").description


def test_the_audit_says_what_to_expect_of_later_people(workspace, tmp_path):
    check = audited(workspace, in_batches(tmp_path))["batches"]
    assert check.flagged and check.values["random_auroc"] > 0.9
    assert check.values["ordered_auroc"] < 0.75
    assert "On subjects who are recorded later, expect about" in check.detail


def test_a_cohort_without_batches_is_clear_and_a_split_by_subject_is_no_leak(workspace, tmp_path):
    checks = audited(workspace, without_batches(tmp_path))
    assert not any(check.flagged for check in checks.values())
    assert checks["batches"].values["ordered_auroc"] > 0.95
    assert (checks["batches"].state, checks["date"].state) == ("clear", "not checked")


def test_the_order_that_a_user_names_is_the_one_that_is_checked(workspace, tmp_path):
    data = in_batches(tmp_path, visit=np.random.default_rng(1).permutation(PEOPLE)) | {"order": "visit"}
    check = audited(workspace, data)["batches"]
    assert not check.flagged and "the column visit" in check.detail


def test_a_regression_is_checked_too(workspace, tmp_path):
    generator = np.random.default_rng(0)
    score = np.tile(generator.normal(size=PEOPLE // 2).round(3), 2)
    amplitudes = generator.normal(0, 0.05, (PEOPLE, 4))
    amplitudes[np.arange(PEOPLE), np.arange(PEOPLE) // 32] += 0.3 * score
    amplitudes[32:, 3] += 0.5
    dates = [f"2020-{1 + int(rank) // 28:02}-{1 + int(rank) % 28:02}" for rank in range(PEOPLE)]
    data = write_people(tmp_path, amplitudes, IS_PATIENT, label=score, date=dates) | {"task": "regress"}
    checks = audited(workspace, data)
    assert checks["batches"].flagged and not checks["date"].flagged
    assert checks["batches"].values["ordered_pearson"] < 0.4 < 0.8 < checks["batches"].values["random_pearson"]


def test_a_date_that_most_patients_share_is_flagged_and_held_equal(workspace, tmp_path):
    shared = np.where(np.arange(PEOPLE) < 4, ~IS_PATIENT, IS_PATIENT)
    dates = np.where(shared, "2018-06-15", [f"2018-{1 + at % 5:02}-{1 + at // 5:02}" for at in range(PEOPLE)])
    amplitudes = np.random.default_rng(0).normal(0, 0.1, PEOPLE) + 0.8 * shared
    notes = [f"note {at}" for at in range(PEOPLE)]
    data = write_people(tmp_path, amplitudes, IS_PATIENT, eeg_date=dates, note=notes)
    checks = audited(workspace, data | {"covariates": ["eeg_date", "note"]})
    assert checks["date"].flagged and "the most recordings has 2 control, 30 patient" in checks["date"].detail
    assert checks["covariates"].flagged and "trained on eeg_date alone" in checks["covariates"].detail
    sweeps.report("small", workspace=workspace)
    stored = b"".join(file.read_bytes() for file in workspace.rglob("*") if file.is_file())
    assert b"2018-06" not in stored


def test_classes_that_were_recorded_in_turns_are_flagged_though_no_two_share_a_date(workspace, tmp_path):
    turn = np.where(IS_PATIENT, 2, np.where(np.arange(PEOPLE) < 32, 1, 3))
    dates = [f"201{own}-{1 + at % 12:02}-{1 + at // 12:02}" for at, own in enumerate(turn)]
    spec = small_spec(data=without_batches(tmp_path, date=dates), features=ALPHA_POWER)
    assert "date" in [flag.name for flag in sweeps.run(spec, workspace=workspace).flags]


def test_init_lists_age_sex_site_and_date_and_a_site_that_follows_the_label_is_flagged(workspace, tmp_path):
    generator = np.random.default_rng(0)
    data = without_batches(
        tmp_path,
        Gender=generator.choice(["F", "M"], PEOPLE),
        Age=generator.integers(20, 80, PEOPLE),
        site=np.where(IS_PATIENT ^ (generator.random(PEOPLE) < 0.2), "north", "south"),
        Date=[f"2020-01-{day:02}" for day in generator.integers(1, 29, PEOPLE)],
        hand=generator.choice(["left", "right"], PEOPLE),
    )
    hints = [word for key in ("sfreq", "channel_names", "unit") for word in ("--set", f"data.{key}={data[key]}")]
    invoke("init", data["path"], "--output", tmp_path / "spec.yaml", "--workspace", workspace, *hints)
    written = yaml.safe_load((tmp_path / "spec.yaml").read_text())["data"]
    assert written["covariates"] == ["age", "gender", "site", "date"]
    spec = small_spec(data=data | {"covariates": written["covariates"]}, features=ALPHA_POWER)
    assert [flag.name for flag in sweeps.run(spec, workspace=workspace).flags] == ["site"]


@pytest.mark.parametrize(
    ("title", "flagged"), [("ADHD, part 1", True), ("Moscow schizophrenia", True), ("Mumtaz depression", False)]
)
def test_real_cohorts_are_flagged_in_their_own_order_and_not_in_a_shuffled_one(real_data, tmp_path, title, flagged):
    name, settings = batches.COHORTS[title]
    cohort, features = batches.described(real_data / name, settings, tmp_path)
    assert neighbours_are_alike(cohort, features).flagged == flagged
    for split_by_order in (False, True):  # A sweep that already follows the advice does not get it again.
        detail = neighbours_are_alike(cohort, features, split_by_order=split_by_order).detail
        assert ("run the sweep with validation.split: order" in detail) == (flagged and not split_by_order)
    assert batches.flagged_when_shuffled(cohort, features, 60) <= 0.05
