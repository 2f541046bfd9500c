import numpy as np
import pytest

import sweeps
from sweeps.auditing.mains import _collapses, _meaning
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.scoring.expectation import Paired
from sweeps.scoring.intervals import Interval
from sweeps.spec.loading import load
from tests.formats import save_as
from tests.sweeping import invoke_json, runs_of, small_spec

pytestmark = pytest.mark.usefixtures("without_ray")
FOREST = {"features": {"bands": ["theta", "alpha", "beta", "gamma"]}, "model": {"kind": "forest", "trees": 20}}


def flagged(workspace, name="small"):
    checks = invoke_json("audit", name, "--workspace", workspace)["checks"]
    assert {"permutation", "leakage", "mains", "duplicates", "site", "source"} <= {check["name"] for check in checks}
    return {check["name"] for check in checks if check["flagged"]}


@pytest.mark.parametrize("band", ["beta", "gamma"])
def test_a_clean_cohort_flags_nothing_and_the_audit_is_logged(workspace, band):
    sweeps.run(small_spec(data={"subjects": 40, "band": band}, features={"bands": band}), workspace=workspace)
    assert flagged(workspace) == set()
    assert runs_of(workspace, "summary")[0].data.tags["eegsweep.audit.mains"] == "clear"


def test_hum_on_a_few_electrodes_of_the_cases_is_flagged(workspace, tmp_path):
    generator, rows = np.random.default_rng(0), ["path,subject,label"]
    for at in range(24):
        signal = generator.normal(0, 10, (4, 8 * 128))
        signal[0] += at % 2 * 8 * np.sin(2 * np.pi * 50 * np.arange(8 * 128) / 128)
        file = save_as("edf", tmp_path / f"s{at}", signal, ["Fp1", "Fp2", "O1", "O2"], 128)
        rows.append(f"{file.name},s{at},{'ab'[at % 2]}")
    (tmp_path / "hum.csv").write_text("\n".join(rows))
    data = {"dataset": "manifest", "path": str(tmp_path / "hum.csv"), "window_seconds": 2}
    sweeps.run(small_spec(data=data, features={"bands": "gamma"}), workspace=workspace)
    checks = invoke_json("audit", "small", "--permutations", 1, "--workspace", workspace)["checks"]
    (mains,) = (check for check in checks if check["name"] == "mains")
    assert mains["flagged"]
    assert "Line noise predicts the label" in mains["detail"]


@pytest.mark.parametrize(
    ("predicts", "after", "words"),
    [
        (True, 0.56, "winner relies on"),
        (False, 0.56, "winner relies on"),
        (True, 0.99, "predicts the label, but the spectrum has no narrow peak"),
    ],
)
def test_a_winner_that_collapses_without_mains_is_flagged_though_no_line_shows(predicts, after, words):
    fall = Paired(1.0, after, Interval(1 - after, -0.1, 0.9), 0.2)
    assert _collapses(fall, 0.5) == (after < 0.6)
    assert words in _meaning([50.0], predicts, False, fall, 0.5)


def test_mains_is_taken_from_every_member_of_an_average(workspace, without_ray):
    data, bands = {"subjects": 40, "effect": 0, "mains_effect": 4}, {"choice": ["gamma", ["beta", "gamma"]]}
    results = sweeps.run(small_spec(data=data, features={"bands": bands}, search={"ensemble": 2}), workspace=workspace)
    audit = invoke_json("audit", "small", "--permutations", 1, "--workspace", workspace)
    assert audit["members"] == results.members
    assert len({order.config.key for order in without_ray if order.plan_name == "without-mains"}) == 2
    assert "The ensemble's best member was trained again" in audit["checks"][0]["detail"]


def test_a_model_that_only_recognises_people_is_flagged(workspace):
    data = {"subjects": 40, "effect": 0, "fingerprint": 2}
    sweeps.run(small_spec(data=data, validation={"split": "window"}, **FOREST), workspace=workspace)
    assert flagged(workspace) == {"permutation", "leakage"}


def test_copies_and_labels_that_follow_from_site_or_length_are_flagged(workspace, tmp_path):
    data = {"subjects": 30, "seed": 1, "path": str(tmp_path / "eeg")}
    sweeps.run(small_spec(name="source", data=data), workspace=workspace)
    rows = [f"s{n + 1:03d}.edf,p{n},{'ab'[n % 2]},{'XY'[n % 2]},{8 + 4 * (n % 2)}" for n in range(30)]
    manifest = tmp_path / "eeg" / "sites.csv"
    manifest.write_text("\n".join(["path,subject,label,site,stop_seconds", *rows, "s001.edf,twin,a,X,8"]))
    sweeps.run(small_spec(data={"dataset": "manifest", "path": str(manifest)}), workspace=workspace)
    assert flagged(workspace) == {"duplicates", "site", "length"}


def test_one_subject_with_two_labels_does_not_spoil_the_permutation(workspace, tmp_path):
    sweeps.run(small_spec(name="source", data={"subjects": 40, "path": str(tmp_path / "eeg")}), workspace=workspace)
    manifest = tmp_path / "eeg" / "converter.csv"
    manifest.write_text((tmp_path / "eeg" / "manifest.csv").read_text().replace(",s002,", ",s001,"))
    sweeps.run(small_spec(data={"dataset": "manifest", "path": str(manifest)}), workspace=workspace)
    assert flagged(workspace) == set()


def test_no_control_opens_the_holdout(workspace, without_ray):
    from sweeps.ledger.fits import Fit
    from tests.sweeping import ledger_of

    sweeps.run(small_spec(validation={"holdout": 0.3}), workspace=workspace)
    ledger, searched = ledger_of(workspace), len(without_ray)
    locked = set(ledger.info(Leaderboard(ledger).best().key, Fit("holdout")).split["test"])
    flagged(workspace)
    splits = [ledger.info(order.key, fit).split for order in without_ray[searched:] for fit in order.fits]
    assert splits
    assert not any(locked & set(side) for split in splits for side in split.values())


def test_patients_joined_with_controls_from_another_device_flag_the_source(workspace, real_data):
    spec = load("dementia-stft-paper", data=real_data).spec.data
    sweeps.run(small_spec(data=spec, features={"bands": ["theta", "alpha"]}), workspace=workspace)
    assert {"source", "sampling_rate"} <= flagged(workspace)
