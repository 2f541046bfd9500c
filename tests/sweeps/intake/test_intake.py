"""`inspect` and `init`, through the command line."""

import json
import subprocess
import sys
from pathlib import Path

import edfio
import numpy as np
import pytest
from scipy.signal import resample_poly
from typer.testing import CliRunner

from datamodules.simulation.chbmit import write_chbmit
from infra.workspace import Workspace
from sweeps.cli.main import app
from sweeps.search.planning import check_sweep
from sweeps.spec.loading import load
from tests.formats import save_as
from tests.schemas import errors_in_an_editor

CHANNELS = ("Fp1", "Fp2", "C3", "C4")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("EEGSWEEP_WORKSPACE", raising=False)


def cli(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def inspected(*arguments):
    result = cli("inspect", *arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def planned(*arguments):
    """The plan of the spec that `init` writes, which has passed every check that `run` makes."""
    result = cli("init", *arguments)
    assert result.exit_code == 0, result.output
    assert not errors_in_an_editor(result.stdout.strip())
    return check_sweep(load(result.stdout.strip()), Workspace.find()).plan


def noise(seed, seconds=10, sfreq=128, n_chans=4):
    return 20 * np.random.default_rng(seed).standard_normal((n_chans, round(seconds * sfreq)))


def cohort(form="eeg/{label}/s{n}", each=3, labels=("adhd", "control"), channels=CHANNELS, sfreq=128, seconds=10):
    files = {}
    for n, label in enumerate(label for label in labels for _ in range(each)):
        data = noise(n, seconds, sfreq, len(channels))
        files[save_as("edf", form.format(label=label, n=n), data, channels, sfreq)] = (f"s{n}", label)
    return files


def manifest(files, path="manifest.csv"):
    rows = [("path", "subject", "label"), *((str(file), *facts) for file, facts in files.items())]
    Path(path).write_text("".join(",".join(row) + "\n" for row in rows))
    return path


def channel_folder(folder, seed):
    Path(folder).mkdir(parents=True)
    for name, row in zip(CHANNELS, noise(seed, 5), strict=True):
        np.savetxt(f"{folder}/{name}.txt", row, "%.3f")


def bids(header, cells):
    cohort("study/sub-{n}/eeg/sub-{n}_task-rest_eeg", each=2)
    Path("study/dataset_description.json").write_text("{}")
    rows = [f"participant_id\t{header}", *(f"sub-{n}\t{cell}" for n, cell in enumerate(cells))]
    Path("study/participants.tsv").write_text("\n".join(rows))
    return "study"


def test_one_file_is_shown_as_it_spells_itself_and_is_not_too_short():
    data = noise(0, 1, n_chans=3) * [[1], [2], [30]]
    found = inspected(save_as("edf", "one", data, ["EEG FP1-Ref", "T3", "ECG"], 128))
    (recording,) = found["recordings"]
    assert (recording["channels"], recording["eeg_channels"]) == (["EEG FP1-Ref", "T3", "ECG"], ["Fp1", "T7"])
    assert recording["std_uv"] == pytest.approx(data.std(axis=1), rel=1e-3)
    assert [recording[key] for key in ("subject", "label", "sfreq", "samples", "seconds")] == [None, None, 128, 128, 1]
    assert found["problems"] == []
    assert not Path("eegsweep-runs").exists()


def test_one_file_needs_no_heavy_library():
    save_as("edf", "one", noise(0), CHANNELS, 128)
    code = (
        "import sys; from sweeps.cli.main import app; app(['inspect', 'one.edf'], standalone_mode=False);"
        "sys.exit(str({'torch', 'pytorch_lightning', 'optuna', 'pandas'} & set(sys.modules) or '') or 0)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr.replace("Reading the recordings...\n", "")) == (0, "")


def test_what_a_file_does_not_state_is_asked_for_and_taken_from_flags():
    path = save_as("npy", "one", noise(0), CHANNELS, 128)
    refused = cli("inspect", path)
    assert refused.exit_code == 2 and "--sfreq" in refused.stderr and not refused.stdout
    found = inspected(path, "--sfreq", 64, "--unit", "uV", "--channel-names", "O1, O2, Cz, Pz")
    assert (found["recordings"][0]["seconds"], found["channels"]) == (20, ["O1", "O2", "Cz", "Pz"])


def test_a_table_is_a_manifest_or_a_recording_by_its_header():
    files = cohort()
    rows = "".join(f"{file};{subject};{label}\r\n" for file, (subject, label) in files.items())
    Path("list.txt").write_text(f"Our cohort\r\nPath; Subject; LABEL\r\n{rows}", "utf-16")
    assert inspected("list.txt")["classes"] == {"adhd": ["s0", "s1", "s2"], "control": ["s3", "s4", "s5"]}
    assert inspected(save_as("csv", "signal", noise(0), CHANNELS, 128))["channels"] == list(CHANNELS)


def test_a_folder_without_labels_is_read_and_init_says_how_to_give_them():
    cohort("eeg/s{n}", seconds=1)
    Path("eeg/about.txt").write_text("Recorded in the spring of 2020.")
    found = inspected("eeg")
    assert [(r["subject"], r["label"]) for r in found["recordings"]] == [(None, None)] * 6 and not found["problems"]
    refused = cli("init", "eeg")
    assert refused.exit_code == 2 and "--pattern" in refused.stderr and "manifest" in refused.stderr
    assert not Path("eeg.yaml").exists()


def test_every_planted_problem_is_listed_at_once():
    files = cohort()
    one_flat = noise(10) * [[1], [0], [1], [1]]
    for name, data, channels in (
        ("dead", noise(9) * 0, CHANNELS),
        ("loose", one_flat, CHANNELS),
        ("railed", noise(11).clip(-15, 15), CHANNELS),
        ("volts", noise(12) * 1e-6, CHANNELS),
        ("fewer", noise(13, n_chans=3), CHANNELS[:3]),
        ("brief", noise(14, 2), CHANNELS),
        ("twin", noise(0), CHANNELS),
    ):
        files[save_as("mat", name, data, channels, 128)] = (name, "adhd")
    Path("cut.edf").write_bytes(next(iter(files)).read_bytes()[:700])
    found = inspected(manifest(files | {"cut.edf": ("cut", "adhd"), "gone.edf": ("gone", "rare")}))
    expected = [
        ("dead.mat", "flat on every channel"),
        ("loose.mat", "flat channels: Fp2"),
        ("railed.mat", "clipped"),
        ("volts.mat", "unit"),
        ("fewer.mat", "missing the channels C4"),
        ("brief.mat", "too short"),
        ("twin.mat", "s0.edf (subject s0)"),
        ("cut.edf", "truncated"),
        ("gone.edf", "does not exist"),
        ("subject gone", "label rare"),
    ]
    for name, words in expected:
        assert any(name in problem and words in problem for problem in found["problems"]), (name, found["problems"])
    assert (len(found["problems"]), found["unreadable"]) == (len(expected), 2)


def test_a_bad_row_of_a_manifest_hides_no_bad_signal():
    files = cohort(each=2) | {save_as("mat", "dead", noise(9) * 0, CHANNELS, 128): ("", "adhd")}
    blank, flat = inspected(manifest(files))["problems"]
    assert "line 6: subject is blank" in blank and "dead.mat is flat" in flat


def test_a_single_class_is_a_problem_and_not_a_refusal():
    (problem,) = inspected(manifest(cohort(labels=["adhd"])))["problems"]
    assert "two classes" in problem


@pytest.mark.parametrize("sine_uv", [0, 300])
def test_a_copy_is_found_in_another_format_unit_rate_and_channel_order(sine_uv):
    fast = resample_poly(noise(0), 4, 1, axis=1) + sine_uv * np.sin(2 * np.pi * 10.3 * np.arange(5120) / 512)
    save_as("edf", "a", fast, CHANNELS, 512)
    slow_mv = resample_poly(fast, 25, 64, axis=1)[::-1] / 1000
    save_as("npy", "b", slow_mv, CHANNELS, 200)
    save_as("edf", "c", noise(1), CHANNELS, 128)
    hints = ("--sfreq", 200, "--unit", "mV", "--channel-names", "C4,C3,FP2,EEG Fp1-Ref")
    (problem,) = inspected("a.edf", "b.npy", "c.edf", *hints)["problems"]
    assert problem.startswith("Duplicates: a.edf, b.npy hold")


@pytest.mark.parametrize(("hz", "seconds"), [(10, 10), (10.3, 10), (6.1, 3), (50, 10)])
def test_distinct_signals_that_share_a_strong_sine_are_not_copies(hz, seconds):
    sine = 200 * np.sin(2 * np.pi * hz * np.arange(seconds * 128) / 128 + 1)
    files = [save_as("mat", f"s{n}", noise(n, seconds) / 20 + sine, CHANNELS, 128) for n in range(6)]
    assert inspected(*files)["problems"] == []


def test_names_and_birth_dates_in_headers_are_never_shown():
    for path in (files := cohort(each=2)):
        raw = path.read_bytes()
        path.write_bytes(raw[:8] + b"MCH-023 F 02-MAY-1951 Haagse_Harry".ljust(80) + raw[88:])
    Path("eeg/adhd/s9.edf").write_bytes(next(iter(files)).read_bytes()[:300])
    commands = (["inspect", "eeg"], ["inspect", "eeg", "--json"], ["init", "eeg"], ["init", "eeg", "--skip-bad-files"])
    shown = "".join(cli(*command).output for command in commands) + Path("eeg.yaml").read_text()
    kept = "".join(file.read_text() for file in Path("eegsweep-runs").rglob("*.json"))
    assert "s9.edf" in shown and "Fp1" in kept
    assert not any(secret in shown + kept for secret in ("Haagse", "MAY-1951", "MCH-023"))


def test_output_stays_short_for_many_recordings():
    files = [save_as("npy", f"s{n}", noise(n, 1).clip(-5, 5), CHANNELS, 128) for n in range(60)]
    arguments = ("inspect", *files, "--sfreq", 128, "--unit", "uV", "--channel-names", ",".join(CHANNELS))
    brief, whole = cli(*arguments).stdout, cli(*arguments, "--all").stdout
    assert len(brief.splitlines()) < 25 and "50 more" in brief
    assert whole.count("has clipped") == 60


def test_a_spec_or_recipe_is_inspected_as_run_would_check_it():
    cohort(sfreq=100)
    changes = ("--set", "data.dataset=folder", "--pattern", "{label}/{subject}.edf", "--set", "validation.folds=3")
    found = inspected("adhd-quick", "--data", "eeg", *changes, "--set", "model=eegnet")
    assert len(found["recordings"]) == 6 and "gamma" in found["problems"][0]
    assert "Did you mean adhd-quick" in cli("inspect", "adhd-quik").stderr


def test_init_fits_bands_window_folds_channels_and_kernels_to_the_data():
    cohort(channels=CHANNELS[:3], sfreq=100, seconds=3)
    save_as("edf", "eeg/adhd/s9", noise(9, 3, 200, 2), ["FP2", "FP1"], 200)
    plan = planned("eeg")
    assert plan.spec.features["bands"]["subsets"] == ["delta", "theta", "alpha", "beta"]
    assert (plan.data.window_seconds, plan.spec.validation.folds, plan.cohort.channels) == (2, 3, ("Fp1", "Fp2"))
    assert plan.cohort.positive == "adhd" and "skip_bad_files" not in plan.spec.data


def test_init_says_what_it_inferred_and_never_overwrites_unasked():
    cohort("my: #data/{label}/s{n}_rest", each=2)
    first = cli("init", "my: #data", "--output", "specs/first.yaml")
    assert first.stdout == "specs/first.yaml\n"
    assert "{label}/{subject}_rest.edf" in first.stderr and "eegsweep run specs/first.yaml" in first.stderr
    assert "../my: #data" in Path("specs/first.yaml").read_text()
    assert load("specs/first.yaml").spec.data["path"] == str(Path("my: #data").resolve())
    Path("specs/first.yaml").write_text("mine")
    assert cli("init", "my: #data", "--output", "specs/first.yaml").exit_code == 2
    assert Path("specs/first.yaml").read_text() == "mine"
    assert planned("my: #data", "--output", "specs/first.yaml", "--force").spec.name == "first"


def test_init_leaves_out_bad_files_only_when_told_to():
    cohort()
    Path("eeg/adhd/s9.edf").touch()
    refused = cli("init", "eeg")
    assert refused.exit_code == 2 and "s9.edf is empty" in refused.stderr and "--skip-bad-files" in refused.stderr
    assert len(planned("eeg", "--skip-bad-files").cohort.left_out) == 1


def test_init_refuses_a_class_of_one_and_its_fix_works():
    table = manifest(cohort() | {save_as("edf", "odd", noise(9), CHANNELS, 128): ("odd", "rare")})
    assert "--set 'data.labels={rare: null}'" in cli("init", table).stderr
    assert planned(table, "--set", "data.labels={rare: null}").cohort.classes == ("control", "adhd")


def test_folders_of_channel_files_are_recordings():
    for n, label in enumerate(["ad", "ad", "hc", "hc"]):
        channel_folder(f"eeg/{label}/p{n}", n)
    hints = ("--sfreq", 128, "--unit", "uV")
    assert inspected("eeg/ad/p0", *hints)["recordings"][0]["channels"] == sorted(CHANNELS)
    assert planned("eeg", *hints).cohort.subjects == ("p0", "p1", "p2", "p3")


def test_bids_labels_come_from_the_column_of_groups():
    root = bids("sex\tGroup", ["F\tA", "M\tA", "F\tC", "M\tC"])
    assert planned(root).cohort.classes == ("C", "A")
    assert inspected(root, "--label-column", "sex")["classes"]["F"] == ["sub-0", "sub-2"]


def test_bids_with_no_evident_label_offers_its_columns():
    root = bids("smoker\tdrug", ["y\ta", "n\ta", "y\tb", "n\tb"])
    assert [(r["subject"], r["label"]) for r in inspected(root)["recordings"]] == [(f"sub-{n}", None) for n in range(4)]
    assert "--label-column. Columns that could be labels: smoker, drug" in cli("init", root).stderr


@pytest.mark.parametrize(("patients", "threshold"), [(2, 0.5), (4, None)])
def test_seizure_recordings_become_an_event_search(patients, threshold):
    write_chbmit(Path("chb"), patients, 120 / 3600, file_seconds=120)
    plan = planned("chb")
    assert (plan.data.dataset, plan.metric.name, plan.spec.decision.threshold) == ("chbmit", "event_f1", threshold)


def test_annotations_label_a_folder():
    Path("eeg").mkdir()
    for n in range(3):
        signals = [edfio.EdfSignal(noise(n, 20)[0], 128, label="Cz", physical_dimension="uV")]
        edfio.Edf(signals, annotations=[edfio.EdfAnnotation(5, 6, "seizure")]).write(f"eeg/s{n}.edf")
    assert planned("eeg", "--set", "data.annotations=[seizure]").cohort.classes == ("background", "seizure")


def test_grades_become_a_screener_on_one_channel():
    cohort(labels=["good", "artifact"], each=2)
    plan = planned("eeg")
    assert (plan.cohort.task, plan.cohort.channels, plan.spec.model["kind"]) == ("screen", ("Fp1",), "perceptron")
