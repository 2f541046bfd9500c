"""Seizure detection and artifact screening, from a sweep to what `predict` writes."""

import mne
import numpy as np
import pandas as pd
import pytest

import sweeps
from datamodules.simulation.chbmit import write_chbmit
from infra.workspace import Workspace
from sweeps.auditing.permutation import shuffled
from sweeps.ledger.fits import Fit
from sweeps.search.planning import check_sweep
from sweeps.spec.loading import load
from tests.formats import save_as
from tests.sweeping import invoke_json, ledger_of, small_spec

pytestmark = pytest.mark.usefixtures("without_ray")
RATE = 256


def test_planted_seizures_are_found_in_unseen_patients_and_written_as_events(workspace, tmp_path):
    write_chbmit(tmp_path / "db", 6, 0.5, seed=0, file_seconds=900, seizure_free_patient=True)
    overrides = {"data.window_seconds": 10, "train.epochs": 8, "train.batch_size": 16, "train.lr": 3e-3}
    results = sweeps.run("seizure-rcnn-paper", data=tmp_path / "db", overrides=overrides, workspace=workspace)
    assert (results.metric, results.trials[0].folds_done) == ("event_f1", 6)
    assert results.trials[0].metrics["event_sensitivity"] >= 0.7
    (healthy,) = (of for of in results.patients.values() if not of["events"])
    assert healthy["event_sensitivity"] is None
    assert healthy["false_alarms_per_hour"] is not None

    ledger = ledger_of(workspace, "seizure-rcnn-paper")
    assert len(ledger.predictions(ledger.trials[0].key)) == 6 * 1800 // 10  # Only training is balanced.
    split = ledger.info(ledger.trials[0].key, Fit(0)).split
    assert split["validation"]
    assert not set(split["validation"]) & {*split["train"], *split["test"]}

    sweeps.promote("seizure-rcnn-paper", "detector", workspace=workspace)
    ((file, (planted,)),) = write_chbmit(tmp_path / "new", 1, 1, seed=9).items()
    (answer,) = invoke_json("predict", "detector", file, "--output", tmp_path / "out", "--workspace", workspace)
    events = pd.read_csv(answer["output"], sep="\t")
    assert list(events)[:3] == ["onset", "duration", "eventType"]
    assert (answer["label"], set(events["eventType"]), set(events["recordingDuration"])) == ("seizure", {"sz"}, {3600})
    assert (
        (events["onset"] < planted.stop_seconds) & (events["onset"] + events["duration"] > planted.start_seconds)
    ).any()
    assert events["duration"].sum() < 300

    for checked, moved in zip(
        ledger.plan.cohort.recordings, shuffled(ledger.plan.cohort, np.random.default_rng(0)).recordings, strict=True
    ):
        before, after = ([(e.start_seconds, e.stop_seconds) for e in one.recording.events] for one in (checked, moved))
        assert np.diff(np.reshape(after, (-1, 2))).sum() == pytest.approx(np.diff(np.reshape(before, (-1, 2))).sum())
        assert all(stop < other or end < start for start, stop in before for other, end in after)


def blinks(generator, seconds, sizes_uv):
    """One channel of noise, with a slow swing of the given size in each second."""
    swing = np.hanning(RATE) * np.asarray(sizes_uv)[:, None]
    return generator.normal(0, 8, seconds * RATE) + swing.ravel()


@pytest.fixture
def graded(tmp_path):
    generator, rows = np.random.default_rng(0), ["path,subject,events"]
    sizes = {"good": 0, "middling": 60, "artifact": 250}
    for subject in range(9):
        grades = generator.choice(list(sizes), 40, p=[0.45, 0.1, 0.45])
        save_as("edf", tmp_path / f"g{subject}", blinks(generator, 40, [sizes[g] for g in grades])[None], ["Fp1"], RATE)
        lines = [f"{second}\t1\t{grade}" for second, grade in enumerate(grades)]
        (tmp_path / f"g{subject}.tsv").write_text("\n".join(["onset\tduration\tlabel", *lines]))
        rows.append(f"g{subject}.edf,g{subject},g{subject}.tsv")
    (tmp_path / "graded.csv").write_text("\n".join(rows))
    return small_spec(
        name="screen",
        data={"dataset": "manifest", "path": str(tmp_path / "graded.csv"), "task": "screen", "window_seconds": 1},
        features={"kind": "quantized"},
        model={"kind": "perceptron"},
        train={"epochs": 20, "lr": 0.01, "batch_size": 16},
    )


def test_a_screener_grades_each_channel_and_second_and_cleans_another_sweep(workspace, tmp_path, graded):
    assert sweeps.run(graded, workspace=workspace).trials[0].score > 0.95
    sweeps.promote("screen", "screener", workspace=workspace)

    generator = np.random.default_rng(1)
    sizes = np.zeros((2, 10))
    sizes[0, 2:4], sizes[1, 7] = 250, 250
    file = save_as(
        "edf", tmp_path / "new", np.stack([blinks(generator, 10, s) for s in sizes]), ["EEG C3", "EEG C4"], RATE
    )
    (answer,) = sweeps.predict("screener", file, workspace=workspace)
    raw = mne.io.read_raw_edf(file, verbose="error").set_annotations(mne.read_annotations(answer.output))
    found = [(a["onset"], a["duration"], a["description"], a["ch_names"]) for a in raw.annotations]
    assert found == [(2, 2, "BAD_artifact", ("EEG C3",)), (7, 1, "BAD_artifact", ("EEG C4",))]
    (lenient,) = invoke_json("predict", "screener", file, "--threshold", 0, "--workspace", workspace)
    assert lenient["events"] == []

    rows = ["path,subject,label"]
    for subject in range(8):
        sizes = np.zeros(12)
        sizes[: 4 * (subject % 2)] = 250  # Patients blink through two of their six windows.
        file = save_as("edf", tmp_path / f"p{subject}", blinks(generator, 12, sizes)[None], ["Cz"], RATE)
        rows.append(f"{file.name},p{subject},{['control', 'patient'][subject % 2]}")
    (tmp_path / "cohort.csv").write_text("\n".join(rows))
    data = {"dataset": "manifest", "path": str(tmp_path / "cohort.csv"), "window_seconds": 2, "screener": "screener"}
    results = sweeps.run(small_spec(data=data, validation={"folds": 2}), workspace=workspace)
    assert {label: counts["screener"] for label, counts in results.dropped.items()} == {"control": 0, "patient": 8}
    assert "8 of 24 (33%) labelled patient" in " ".join(results.notes)
    sweeps.promote("small", "clean", force=True, workspace=workspace)
    assert "2 of 6 windows were dropped" in " ".join(sweeps.predict("clean", file, workspace=workspace)[0].warnings)

    with pytest.raises(sweeps.Refused, match=r"was trained on g0\.edf"):
        sweeps.run(graded, overrides={"name": "circular", "data.screener": "screener"}, workspace=workspace)


def test_classes_that_label_time_are_predicted_in_time(workspace, tmp_path, graded):
    overrides = {
        "data.task": "classify",
        "features": {"kind": "band_power", "bands": "delta"},
        "model": {"kind": "linear"},
    }
    sweeps.run(graded, overrides=overrides, workspace=workspace)
    sweeps.promote("screen", "m", workspace=workspace)
    file = save_as("edf", tmp_path / "new", blinks(np.random.default_rng(1), 4, [0, 0, 250, 0])[None], ["Fp1"], RATE)
    (answer,) = sweeps.predict("m", file, workspace=workspace)
    assert [(e.onset, e.duration, e.label) for e in answer.events] == [
        (0, 2, "good"),
        (2, 1, "artifact"),
        (3, 1, "good"),
    ]


def test_the_events_are_the_positive_class_and_a_file_without_any_is_not_a_clip(workspace, tmp_path):
    rows = ["path,subject,label,events"]
    (tmp_path / "events.tsv").write_text("onset\tduration\tlabel\n4\t4\tattack")
    for n in range(7):
        save_as("edf", tmp_path / f"p{n}", blinks(np.random.default_rng(n), 12, [0] * 12)[None], ["Cz"], RATE)
        rows.append(f"p{n}.edf,p{n},quiet," + "events.tsv" * (n > 0))
    (tmp_path / "m.csv").write_text("\n".join(rows))
    data = {"dataset": "manifest", "path": str(tmp_path / "m.csv"), "window_seconds": 2}
    plan = check_sweep(load(small_spec(data=data)), Workspace(workspace)).plan
    assert (plan.cohort.positive, plan.metric.name) == ("attack", "event_f1")


def test_clips_give_no_false_alarm_rate(workspace, real_data):
    overrides = {"model": {"kind": "rcnn"}, "train.epochs": 2, "validation": {"folds": 2}}
    results = sweeps.run(
        "seizure-clips", data=real_data / "siena-clips" / "manifest.csv", overrides=overrides, workspace=workspace
    )
    assert "false alarms cannot be measured" in " ".join(results.notes)
    assert not any("false_alarm" in name for name in results.trials[0].metrics)
    assert results.patients == {}
