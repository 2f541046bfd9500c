"""Made the release-0.1.0 fixtures. They are never made again: a later release adds its own beside them.

It was run in a checkout of commit 0a506a1, with this folder copied in: python -m tests.release.make_fixtures
"""

import json
import shutil
import socket
import tarfile
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import yaml
from edfio import Edf, EdfSignal

import sweeps
from tests.release import archive, interface
from tests.sweeping import invoke, invoke_json, run_in_process

FOLDER = Path(archive.MADE_IN)
WORKSPACE = FOLDER / "workspace"
LABELS = ("control", "patient")
SCALP = ["Fp1", "Fp2", "C3", "C4"]
CHAINS = ["Fp1 F7 T7 P7 O1", "Fp1 F3 C3 P3 O1", "Fz Cz Pz", "Fp2 F4 C4 P4 O2", "Fp2 F8 T8 P8 O2"]
RANDOM = np.random.default_rng(0)


def write_edf(name, channels, sfreq, rhythm_uv, rhythm_hz=10):
    """Noise, and a rhythm with the given amplitude in each second. Whole microvolts compress well."""
    amplitude = np.repeat(rhythm_uv, sfreq)
    rhythm = amplitude * np.sin(2 * np.pi * rhythm_hz * np.arange(len(amplitude)) / sfreq)
    signals = []
    for channel in channels:
        samples = np.round(rhythm + RANDOM.normal(0, RANDOM.uniform(6, 10), len(rhythm)))
        signals.append(
            EdfSignal(samples, sfreq, label=channel, physical_dimension="uV", physical_range=(-32768, 32767))
        )
    (FOLDER / name).parent.mkdir(parents=True, exist_ok=True)
    Edf(signals).write(FOLDER / name)


def write_table(name, header, rows):
    (FOLDER / name).write_text("\n".join([header, *rows]) + "\n")


def write_recordings():
    for number in range(20):
        patient = number % 2
        rhythm_uv = [RANDOM.uniform(0, 4) + 3 * patient] * 8
        write_edf(f"clinic/{LABELS[patient]}/s{number:02}_v1.edf", SCALP, 64, rhythm_uv)
    people = [f"s{number:02}" for number in range(8)]
    electrodes = sorted(set(" ".join(CHAINS).split()))
    visits = []
    for number, person in enumerate(people):
        patient = number % 2
        write_edf(f"extra/{LABELS[patient]}/{person}.edf", ["C3", "C4", "A2-A1", "Count"], 64, [3 * patient] * 8)
        blinks_uv = [0] * 6 + [60 * patient] * 2
        write_edf(f"blinking/{LABELS[patient]}/{person}_v1.edf", ["Fp1"], 64, blinks_uv, rhythm_hz=1)
        for visit, label in enumerate(LABELS):
            write_edf(f"visits/{person}_{visit}.edf", SCALP[:2], 64, [3 * visit] * 8)
            visits.append(f"{person}_{visit}.edf,{person},{label}")
        write_edf(f"events/{person}.edf", electrodes, 32, [0] * 8 + [30] * 4 + [0] * 4, rhythm_hz=4)
        write_edf(f"graded/{person}.edf", ["Fp1"], 64, [0, 0, 60, 0, 60, 60] * 2, rhythm_hz=1)
    write_table("visits/manifest.csv", "path,subject,label", visits)
    write_table("events/events.csv", "onset,duration,label", ["8,4,seizure"])
    grades = ["good", "good", "artifact", "good", "artifact", "artifact"] * 2
    write_table("graded/events.csv", "onset,duration,label", [f"{at},1,{grade}" for at, grade in enumerate(grades)])
    for cohort in ("events", "graded"):
        write_table(f"{cohort}/manifest.csv", "path,subject,events", [f"{one}.edf,{one},events.csv" for one in people])


CLINIC = {"dataset": "own.py:Clinic", "path": "clinic", "window_seconds": 2}
BANDS = {"kind": "band_power", "bands": ["theta", "alpha"]}
LINEAR = {"kind": "linear", "features": BANDS, "c": {"choice": [0.01, 1, 100]}}
RATES = {"epochs": 4, "batch_size": 16, "lr": {"choice": [0.01, 0.02, 0.03]}}
SMALL_CNN = {"depth": 2, "filters": 4, "dense": [8], "pooling": ["8x2", "8x1"], "dropout": 0.1, "train": {"lr": 0.01}}
SPECTROGRAM = {"kind": "stft", "high_hz": 14, "frame_overlap": 0.75, "lowpass_hz": None, "stopband_hz": None}
ARCHITECTURES = {
    "rect_cnn": {"kind": "rect_cnn", "kernels": ["1x3", "5x1"], **SMALL_CNN},
    "square_cnn": {"kind": "square_cnn", "features": {"kind": "bands", "bands": ["theta", "alpha"]}, **SMALL_CNN},
    "transformer": {"kind": "transformer", "stride": 8, "width": 8, "heads": 2, "depth": 1, "feedforward": 8},
    "eegnet": {"kind": "eegnet", "temporal_filters": 2},
    "stft_cnn": {"kind": "stft_cnn", "features": SPECTROGRAM, "filters": 4, "length": 2, "dense": 8},
    "linear": {"kind": "linear", "features": {"kind": "covariance", "bands": ["alpha"]}},
    "forest": {"kind": "forest", "features": {"kind": "spectrum", "bands": ["alpha"]}, "trees": 5},
    "own-module": {"kind": "own.py:Net", "width": 2},
    "own-lightning": {"kind": "own.py:LightningNet"},
}
USUAL = {
    "data": CLINIC,
    "model": LINEAR,
    "validation": {"folds": 2},
    "search": {"sampler": "grid", "trials": 2, "prune": False},
}
SPECS = {
    "architectures": {
        "model": {"choice": list(ARCHITECTURES.values())},
        "train": {"epochs": 15, "batch_size": 16, "lr": 0.02},
        "search": {"sampler": "grid", "prune": False},
    },
    "tpe": {
        "model": LINEAR | {"c": {"log": [0.01, 100]}, "features": BANDS | {"bands": {"subsets": ["theta", "alpha"]}}},
        "search": {"sampler": "tpe", "trials": 6},
    },
    "holdout": {
        "model": ARCHITECTURES["eegnet"],
        "train": RATES | {"patience": 1},
        "validation": {"folds": 2, "holdout": 0.2},
    },
    "nested": {"validation": {"folds": 2, "nested": 2}},
    "ensemble": {"search": USUAL["search"] | {"ensemble": 2}},
    "audited": {"model": LINEAR | {"c": 1, "features": BANDS | {"bands": {"subsets": ["theta", "alpha"]}}}},
    "events": {
        "data": {"dataset": "manifest", "path": "events/manifest.csv", "window_seconds": 2},
        "model": {"kind": "rcnn", "features": {"kind": "grid", "high_hz": 6}, "filters": 2, "gru_size": 4},
        "train": RATES | {"batch_size": 4},
    },
    "screen": {
        "data": {"dataset": "manifest", "path": "graded/manifest.csv", "task": "screen", "window_seconds": 1},
        "model": {"kind": "perceptron", "hidden": 4},
        "train": RATES,
    },
    "screened": {"data": CLINIC | {"path": "blinking", "screener": "perceptron"}},
    "extra-channels": {
        "data": {"dataset": "folder", "path": "extra", "pattern": "{label}/{subject}.edf", "window_seconds": 2}
    },
    "changing-labels": {"data": {"dataset": "manifest", "path": "visits/manifest.csv", "window_seconds": 2}},
    "interrupted": {"validation": {"folds": 3}, "search": {"sampler": "grid", "prune": False}},
}
PATIENT = "clinic/patient/s01_v1.edf"
WINNERS = {  # By sweep: the model's name, and a recording for it.
    "holdout": ("stopped-early", PATIENT),
    "ensemble": ("ensemble", PATIENT),
    "events": ("rcnn", "events/s00.edf"),
    "screen": ("perceptron", "graded/s00.edf"),
    "screened": ("screened", "blinking/patient/s01_v1.edf"),
    "extra-channels": ("extra-channels", "extra/patient/s01.edf"),
    "changing-labels": ("changing-labels", "visits/s00_1.edf"),
}


def run_until_interrupted(spec):
    """Ctrl-C comes when the first trial, and one fold of the second, are stored."""
    from sweeps.search.scheduler import Scheduler

    on_result = Scheduler.on_result

    def interrupt(self, job, result):
        goes_on = on_result(self, job, result)
        if len(list(WORKSPACE.glob("sweeps/interrupted/folds/*/*.parquet"))) == 4:
            raise KeyboardInterrupt
        return goes_on

    with pytest.MonkeyPatch.context() as patch, suppress(KeyboardInterrupt):
        patch.setattr(Scheduler, "on_result", interrupt)
        sweeps.run(spec, workspace=WORKSPACE)


def fill_workspace():
    """Returns a recording for each registered model."""
    for name, sections in SPECS.items():
        spec = FOLDER / f"{name}.yaml"
        spec.write_text(yaml.safe_dump({"name": name} | USUAL | sections))
        if name == "interrupted":
            run_until_interrupted(spec)
        else:
            sweeps.run(spec, workspace=WORKSPACE)
        if name in WINNERS:
            sweeps.promote(name, WINNERS[name][0], force=True, workspace=WORKSPACE)
    names = {model["kind"]: name for name, model in ARCHITECTURES.items()}
    for run in archive.mlflow_runs(WORKSPACE, "architectures", "trial"):
        name, trial = names[run.data.params["model.kind"]], int(run.data.tags["eegsweep.trial"])
        sweeps.promote("architectures", name, trial=trial, force=True, workspace=WORKSPACE)
    invoke_json("audit", "audited", "--permutations", 1, "--workspace", WORKSPACE)
    assert invoke("report", "audited", "--workspace", WORKSPACE).exit_code == 0
    return dict(WINNERS.values()) | dict.fromkeys(ARCHITECTURES, PATIENT)


def without_owner(entry):
    return entry.replace(uid=0, gid=0, uname="", gname="", deep=False)


def answers_of(folder, recordings):
    workspace = folder / "workspace"
    answers = {"results": {}, "predictions": {}, "scores_of_three_trials": {}}
    for name in SPECS:
        results = invoke_json("results", name, "--workspace", workspace)
        kept = ("metric", "unit", "split", "leaks_subjects", "best", "members", "trials", "holdout_openings", "dropped")
        answers["results"][name] = {field: results[field] for field in kept} | {"method": results["estimate"]["method"]}
    for model, file in recordings.items():
        (answer,) = invoke_json("predict", model, folder / file, "--workspace", workspace)
        answers["predictions"][model] = answer | {"file": file, "output": None, "warnings": None}
    answers["comparison"] = invoke_json("compare", "audited", "eegnet", "--workspace", workspace)
    for name in ("interrupted", "ensemble", "nested", "screened", "extra-channels", "changing-labels"):
        results = sweeps.run(folder / f"{name}.yaml", overrides={"search.trials": 3}, workspace=workspace)
        answers["scores_of_three_trials"][name] = [trial.score for trial in results.trials]
    return answers


def main():
    patch = pytest.MonkeyPatch()
    run_in_process(patch)
    patch.setattr(socket, "gethostname", lambda: "localhost")
    FOLDER.mkdir()
    shutil.copy(Path(__file__).with_name("own.py"), FOLDER)
    write_recordings()
    recordings = fill_workspace()
    with tarfile.open(archive.ARCHIVE, "w:xz") as packed:
        packed.add(FOLDER, ".", filter=without_owner)
    shutil.rmtree(FOLDER)
    with tempfile.TemporaryDirectory() as scratch:
        answers = answers_of(archive.unpack(Path(scratch, "answers")), recordings)
        archive.ANSWERS.write_text(json.dumps(answers, indent=1) + "\n")
        folder = archive.unpack(Path(scratch, "interface"))
        described = {part.__name__: interface.describe(part, folder) for part in interface.PARTS}
        archive.INTERFACE.write_text(json.dumps(described, indent=1, sort_keys=True) + "\n")


if __name__ == "__main__":
    main()
