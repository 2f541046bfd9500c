"""`evaluate`, and `predict` on whole cohorts. One model is trained for all, and each test has a copy of it."""

import csv
import re
import shutil

import mne
import numpy as np
import pytest
from scipy.signal import resample_poly
from sklearn import metrics

import sweeps
from datamodules.datasets import dataset_class
from datamodules.readers import open_signal
from datamodules.simulation.chbmit import write_chbmit
from tests.formats import save_as
from tests.sweeping import client_of, invoke, invoke_json, run_in_process, small_spec


def simulate(folder, seed, **settings):
    module = dataset_class("simulated")
    sizes = {"subjects": 16, "seconds": 12, "n_channels": 4, "effect": 0.4}
    module(module.Settings(dataset="simulated", path=folder, seed=seed, **sizes | settings)).prepare_data()
    return folder / "manifest.csv"


def rows_of(table):
    with table.open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def trained(tmp_path_factory, empty_store):
    folder = tmp_path_factory.mktemp("trained")
    (folder / "workspace").mkdir()
    shutil.copy(empty_store, folder / "workspace")
    data = {"dataset": "manifest", "path": str(simulate(folder / "first", 0)), "window_seconds": 2}
    with pytest.MonkeyPatch.context() as patch:
        run_in_process(patch)
        sweeps.run(small_spec(data=data, features={"bands": "beta"}), workspace=folder / "workspace")
        sweeps.promote("small", "m", force=True, workspace=folder / "workspace")
    return folder


@pytest.fixture
def workspace(trained, tmp_path):
    return shutil.copytree(trained / "workspace", tmp_path / "workspace")


@pytest.fixture
def second(tmp_path):
    """Other people, under other ids."""
    manifest = simulate(tmp_path / "second", 1, sfreq=256)
    manifest.write_text(manifest.read_text().replace(",s0", ",new0"))
    return manifest


def test_a_warning_that_many_recordings_share_is_printed_once_and_kept_for_each(workspace, tmp_path):
    generator, rows = np.random.default_rng(0), ["path,subject,label"]
    channels = open_signal(simulate(tmp_path / "like", 1, subjects=2).with_name("s001.edf")).channels
    for at in range(6):
        signal = generator.normal(0, 15, (4, 12 * 128))
        signal[at % 4] = signal[at % 4].clip(-10, 10)
        file = save_as("edf", tmp_path / f"c{at}", signal, list(channels), 128)
        rows.append(f"{file.name},new{at},{('control', 'patient')[at % 2]}")
    (manifest := tmp_path / "clipped.csv").write_text("\n".join(rows), encoding="utf-8")
    for command in ("evaluate", "predict"):
        done = invoke(command, "m", manifest, "--json", "--workspace", workspace)
        assert (done.stderr.count("has clipped channels"), done.stdout.count("has clipped channels")) == (1, 6)
        assert re.search(
            r"and 5 more of this kind, for \S*c1.edf, \S*c2.edf, \S*c3.edf and others.*--json", done.stderr
        )


def test_the_metrics_are_scikit_learns_on_what_predict_says_and_are_recorded(workspace, second):
    found = invoke_json("evaluate", "m", second.parent, "--workspace", workspace)
    predictions = sweeps.predict("m", second, workspace=workspace)
    truth = [row["label"] == "patient" for row in rows_of(second)]
    called = [one.label == "patient" for one in predictions]
    expected = {
        "auroc": metrics.roc_auc_score(truth, [one.probabilities["patient"] for one in predictions]),
        "accuracy": metrics.accuracy_score(truth, called),
        "sensitivity": metrics.recall_score(truth, called),
        "specificity": metrics.recall_score(truth, called, pos_label=False),
    }
    assert {name: found["metrics"][name]["value"] for name in expected} == pytest.approx(expected)
    assert found["metrics"]["auroc"]["low"] < expected["auroc"] <= found["metrics"]["auroc"]["high"]
    assert (found["subjects"], found["unit"], found["warnings"]) == (16, "subject", [])
    assert found["expected"]["auroc"]["value"] == pytest.approx(
        sweeps.results("small", workspace=workspace).estimate.value
    )
    assert [name for name, one in found["differences"].items() if one["differs"]] == ["rate"]

    assert "differs" in invoke("evaluate", "m", second, "--workspace", workspace).stdout
    run = client_of(workspace).get_run(found["run_id"])
    assert run.data.metrics["auroc"] == pytest.approx(expected["auroc"]) and "new0" not in repr(run)
    card = client_of(workspace).get_model_version("m", "1").description
    assert card.count("manifest.csv, 16 subjects: AUROC") == 1 and card.index("## Other") < card.index("## Audit")


def test_another_threshold_changes_the_decisions_as_in_predict_and_stays_off_the_card(workspace, second):
    probabilities = [one.probabilities["patient"] for one in sweeps.predict("m", second, workspace=workspace)]
    threshold = sum(sorted(probabilities)[-3:-1]) / 2  # Only two subjects are above it.
    found = invoke_json("evaluate", "m", second, "--threshold", threshold, "--workspace", workspace)
    truth = [row["label"] == "patient" for row in rows_of(second)]
    expected = metrics.recall_score(truth, [one > threshold for one in probabilities])
    assert found["metrics"]["sensitivity"]["value"] == pytest.approx(expected) and expected <= 0.25
    assert float(client_of(workspace).get_run(found["run_id"]).data.params["threshold"]) == threshold
    assert "16 subjects: AUROC" not in client_of(workspace).get_model_version("m", "1").description
    with pytest.raises(sweeps.Refused, match="between 0 and 1"):
        sweeps.evaluate("m", second, threshold=2, workspace=workspace)


@pytest.mark.parametrize("sweep_is_gone", [False, True])
def test_training_recordings_and_their_copies_are_refused(workspace, trained, second, sweep_is_gone):
    first = [trained / "first" / row["path"] for row in rows_of(trained / "first/manifest.csv")]
    signals = [open_signal(file) for file in first[:3]]
    samples = [signal.read(range(4), 0, signal.samples) for signal in signals]
    names = signals[0].channels
    copies = [first[0], save_as("mat", second.parent / "cropped", samples[1][:, 99:] * 2, names, 128)]
    if sweep_is_gone:
        shutil.rmtree(workspace / "sweeps")
    else:
        copies.append(save_as("mat", second.parent / "faster", resample_poly(samples[2], 2, 1, axis=1), names, 256))
    with second.open("a") as table:
        table.writelines(f"{copy},copy{at},control\n" for at, copy in enumerate(copies))
    refused = invoke("evaluate", "m", second, "--workspace", workspace)
    assert refused.exit_code == 2 and refused.stderr.count("was trained on, or a copy") == len(copies)
    found = invoke_json("evaluate", "m", second, "--skip-bad-files", "--workspace", workspace)
    assert (found["subjects"], found["differences"]["rate"]["training"]) == (16, "128 Hz")


def test_unknown_labels_are_refused_and_known_ids_are_warned_of(workspace, tmp_path):
    manifest = simulate(tmp_path / "third", 2)
    manifest.write_text(manifest.read_text().replace(",patient", ",ill").replace(",control", ",Control"))
    with pytest.raises(sweeps.Refused, match=r"labels are control, patient.*'data.labels=\{ill: CLASS\}'"):
        sweeps.evaluate("m", manifest, workspace=workspace)
    found = sweeps.evaluate("m", manifest, overrides={"data.labels": {"ill": None}}, workspace=workspace)
    assert len(found.seen_subjects) == found.subjects == 8 and "id of a training subject" in found.warnings[0]
    assert found.metrics["auroc"].value is None and found.metrics["specificity"].value is not None
    assert found.differences["prevalence"].differs


def test_predict_goes_on_past_a_bad_file_of_a_folder_and_takes_objects(workspace, second, tmp_path):
    files = sorted(second.parent.glob("*.edf"))
    files[3].write_bytes(b"")
    second.write_text("path\n" + "\n".join(file.name for file in files))
    by_manifest = invoke_json("predict", "m", second, "--table", tmp_path / "out.csv", "--workspace", workspace)
    assert [bool(row["error"]) for row in rows_of(tmp_path / "out.csv")] == [False] * 15 + [True]
    second.unlink()
    assert invoke_json("predict", "m", second.parent, "--workspace", workspace) == by_manifest
    assert invoke("predict", "m", *files, "--workspace", workspace).exit_code == 2

    raw = mne.io.read_raw_edf(files[0], verbose="error")
    (from_raw,) = sweeps.predict("m", raw, workspace=workspace)
    (from_array,) = sweeps.predict(
        "m", raw.get_data() * 1e6, sfreq=256, channel_names=raw.ch_names, workspace=workspace
    )
    for one in (from_raw, from_array):
        assert one.probabilities == pytest.approx(by_manifest[0]["probabilities"], abs=1e-4)


def test_failed_decisions_are_named_in_the_terminal_and_on_the_card(workspace, second, tmp_path):
    assert not any("fail" in line for line in sweeps.evaluate("m", second, workspace=workspace).failures)
    louder = ["path,subject,label"]
    for row in rows_of(second):
        signal = open_signal(second.parent / row["path"])
        samples = signal.read(range(4), 0, signal.samples)
        file = save_as("edf", tmp_path / row["subject"], 2.5 * samples, signal.channels, signal.sfreq)
        louder.append(f"{file.name},{row['subject']},{row['label']}")
    (tmp_path / "louder.csv").write_text("\n".join(louder))
    said = "The model's decisions fail on this cohort: it correctly labels only 0 of 8 as control."
    assert said in invoke("evaluate", "m", tmp_path / "louder.csv", "--workspace", workspace).stdout
    assert said in client_of(workspace).get_model_version("m", "1").description.replace("\\", "")


def test_a_detector_is_scored_and_adapted_by_events(workspace, tmp_path, without_ray):
    write_chbmit(tmp_path / "a", 2, 120 / 3600, file_seconds=120)
    planted = write_chbmit(tmp_path / "b", 3, 120 / 3600, file_seconds=120, seed=1)
    data = {"dataset": "chbmit", "path": str(tmp_path / "a"), "window_seconds": 2, "channels": ["Fp1-F7", "F7-T7"]}
    spec = small_spec(name="e", data=data, features={"kind": "band_power"}, validation={"folds": 2})
    sweeps.run(spec | {"decision": {"threshold": 0.5}}, workspace=workspace)
    sweeps.promote("e", "e", force=True, workspace=workspace)
    found = sweeps.evaluate("e", tmp_path / "b", workspace=workspace)
    assert sum(map(len, planted.values())) > 0 and (found.metric, found.unit) == ("event_f1", "window")
    assert found.metrics["event_sensitivity"].value > 0 and found.metrics["false_alarms_per_hour"].high > 0
    adapted = sweeps.adapt("e", tmp_path / "b", "there", workspace=workspace)
    assert adapted.unadapted == found.metrics and adapted.metrics["event_sensitivity"].value > 0


def test_a_screener_is_scored_by_window_on_a_cohort_in_memory(workspace, without_ray):
    def cohort(seed):
        rng = np.random.default_rng(seed)
        blink = 300 * np.sin(2 * np.pi * 2 * np.arange(1024) / 128)
        arrays = [rng.normal(0, 10, (1, 1024)) + blink * (at % 2) for at in range(12)]
        subjects = [f"{seed}x{at // 2}" for at in range(12)]
        given = {"labels": ["good", "artifact"] * 6, "sfreq": 128, "channel_names": ["Fp1"]}
        return sweeps.cohort(arrays, subjects=subjects, workspace=workspace, **given)

    data = cohort(0) | {"task": "screen", "window_seconds": 1}
    sweeps.run(small_spec(name="s", data=data, features={"kind": "band_power"}), workspace=workspace)
    sweeps.promote("s", "s", force=True, workspace=workspace)
    with pytest.raises(sweeps.Refused, match="is a screener"):
        sweeps.adapt("s", cohort(1), "there", workspace=workspace)
    found = sweeps.evaluate("s", cohort(1), workspace=workspace)
    assert (found.subjects, found.unit, found.metrics["auroc"].value) == (6, "window", 1.0)


def test_the_same_people_with_their_eyes_open_are_noticed(workspace, real_data, without_ray):
    folder = real_data / "mumtaz-depression"
    data = {"dataset": "mumtaz_depression", "path": str(folder), "eyes": "closed", "channels": ["O1", "O2"]}
    sweeps.run(small_spec(name="closed", data=data, features={"bands": "alpha"}), workspace=workspace)
    sweeps.promote("closed", "closed", force=True, workspace=workspace)
    found = sweeps.evaluate("closed", folder, overrides={"data.eyes": "open"}, workspace=workspace)
    assert (len(found.seen_subjects), found.subjects, found.differences["spectrum"].differs) == (54, 61, True)
