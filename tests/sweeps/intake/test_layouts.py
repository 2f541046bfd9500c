"""Cohorts as their publishers lay them out, from their own folder to a spec with flags alone."""

import gzip
import json
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest

import sweeps
from datamodules.records import ReadHints
from infra.workspace import Workspace
from sweeps.intake.memory import store_cohort
from sweeps.search.planning import check_sweep
from sweeps.spec.loading import load
from tests.formats import save_as
from tests.schemas import errors_in_an_editor
from tests.sweeping import invoke, invoke_json, small_spec

FOUR = ("Fp1", "Fp2", "C3", "C4")
EPOC = ("AF3", "F7", "F3", "FC5", "T7", "P7", "O1", "O2", "P8", "T8", "FC6", "F4", "F8", "AF4")
TEXT = ("--sfreq", 128, "--unit", "uV")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def noise(seed, channels=4, seconds=4):
    return np.random.default_rng(seed).normal(0, 20, (channels, 128 * seconds)).round(2)


def planned(*arguments):
    result = invoke("init", *arguments)
    assert result.exit_code == 0, result.output
    assert not errors_in_an_editor(result.stdout.strip())
    return check_sweep(load(result.stdout.strip()), Workspace.find()).plan


def people(cohort):
    return {subject: "+".join(labels) for subject, labels in cohort.subject_labels.items()}


def headset_cohort(numbers):
    """Gzipped text from R, with a headset's counters and contact quality, and a table beside the folder."""
    Path("study/signals").mkdir(parents=True)
    others = ["COUNTER", "INTERPOLATED", "GYROX", "GYROY", "RAW_CQ", "CQ_CMS", "CQ_DRL", *(f"CQ_{e}" for e in EPOC)]
    for number in numbers:
        rows = np.column_stack([noise(number, 14).T + 4200, np.arange(512) % 129, np.full((512, 20), 4)])
        lines = [",".join(f'"{name}"' for name in ("", *EPOC, *others))]
        lines += [f'"{at}",' + ",".join(f"{value:g}" for value in row) for at, row in enumerate(rows, 1)]
        Path(f"study/signals/signal-{number}.csv.gz").write_bytes(gzip.compress("\n".join(lines).encode()))
    truth = {str(number): "Epilepsy" if number % 2 else "Control" for number in numbers}
    rows = [f'{number},"{label}","closed-3min-then-open-2min",NA,301' for number, label in truth.items()]
    Path("study/metadata.csv").write_text(
        "\n".join(['"subject.id","Group","Eyes.condition","Remarks","period"', *rows])
    )
    return truth


def arithmetic_cohort(count):
    """Two EDF files for each person, with ECG and an ear-to-ear channel, beside a table of age, sex and group."""
    names = [*(f"EEG {name}" for name in FOUR), "EEG A2-A1", "ECG ECG"]
    for number in range(count):
        for run in (1, 2):
            save_as("edf", f"study/Subject{number:02}_{run}", noise(2 * number + run, 6), names, 128)
    rows = [f"Subject{number:02},{20 + number},{'FFM'[number % 3]},{number % 2}" for number in range(count)]
    Path("study/subject-info.csv").write_text("\n".join(["Subject,Age,Gender,Count quality", *rows]))
    return {f"Subject{number:02}": str(number % 2) for number in range(count)}


def test_a_headsets_text_with_a_table_beside_its_folder(workspace, without_ray):
    truth = headset_cohort([1, 2, 10, 11])
    cohort = planned("study", *TEXT).cohort
    assert (people(cohort), cohort.channels) == (truth, EPOC)
    assert "label_table: study/metadata.csv" in Path("study.yaml").read_text()
    assert sweeps.run("study.yaml", overrides={"search.trials": 1}, workspace=workspace).best == 0

    command = invoke("init", "study/signals").stderr.splitlines()[-1].partition("eegsweep ")[2]
    assert people(planned(*shlex.split(command)[1:], *TEXT, "--output", "specs/a.yaml").cohort) == truth


def test_edf_with_a_table_of_age_sex_and_group_becomes_a_sweep(workspace, without_ray):
    truth = arithmetic_cohort(4)
    cohort = planned("study").cohort
    assert (people(cohort), cohort.channels, len(cohort.recordings)) == (truth, FOUR, 8)
    assert cohort.recordings[2].recording.traits == {"age": "21", "gender": "F"}
    assert invoke_json("inspect", "study")["left_out_channels"] == ["EEG A2-A1", "ECG ECG"]
    cheap = {"features": {"kind": "band_power"}, "model": {"kind": "linear"}, "search": {"trials": 1}}
    assert sweeps.run("study.yaml", overrides=cheap, workspace=workspace).trials[0].folds_done == 2


def test_looking_at_a_folder_and_refusing_it_need_no_heavy_library():
    arithmetic_cohort(4)
    code = (
        "import sys; from sweeps.cli.main import app;"
        "app(['inspect', 'study', '--json'], standalone_mode=False);"
        "assert app(['init', 'study', '--label-column', 'none'], standalone_mode=False) == 2;"
        "sys.exit(str({'torch', 'pytorch_lightning', 'optuna', 'pandas'} & set(sys.modules) or '') or 0)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert len(json.loads(done.stdout)["recordings"]) == 8
    assert "eegsweep init study --labels study/subject-info.csv --label-column NAME" in done.stderr


def test_groups_that_each_count_from_one_are_asked_about():
    names = ["Well P1 EC", "Well P1  EO", "Well P2 EC", "7654321_Well P2 EO", "Ill P1 EC", "Ill  P2 EO", "Ill P3 EO"]
    for seed, name in enumerate(names):
        save_as("edf", f"study/{name}", noise(seed), FOUR, 128)
    refused = invoke("init", "study")
    assert refused.exit_code == 2 and "(5 subjects): add --numbering by_label" in refused.stderr
    assert "--numbering" in invoke_json("inspect", "study")["blocking"][0]
    assert planned("study", "--numbering", "by_label").cohort.subjects == (
        *("Ill-P1", "Ill-P2", "Ill-P3", "Well-P1", "Well-P2"),
    )
    assert invoke_json("inspect", "study", "--numbering", "shared")["classes"]["Well"] == ["P1", "P2"]


def test_states_of_one_person_are_not_asked_about():
    for seed, name in enumerate(["open/s1", "open/s2", "closed/s1", "closed/s2"]):
        save_as("edf", f"study/{name}", noise(seed), FOUR, 128)
    found = invoke_json("inspect", "study")
    assert found["problems"] == [] and "counts as one subject" in found["notes"][1]


def test_one_table_of_people_and_files_with_a_class_column():
    Path("study").mkdir()
    lines = []
    for seed, (person, label) in enumerate(zip("abcd", "1100", strict=True)):
        rows = [",".join([*map(str, row), label]) for row in noise(seed).T]
        Path(f"study/{person}{seed}.csv").write_text("\n".join(["Fp1,Fp2,C3,C4,diagnosis", *rows]))
        lines += [f"{row},{person}{seed}" for row in rows]
    Path("all.csv").write_text("\n".join(["Fp1,Fp2,C3,C4,Class,ID", *lines]))
    for target in ("all.csv", "study"):
        found = invoke_json("inspect", target, *TEXT)
        assert (found["classes"], found["channels"]) == ({"0": ["c2", "d3"], "1": ["a0", "b1"]}, list(FOUR))
    assert people(planned("all.csv", *TEXT).cohort) == {"a0": "1", "b1": "1", "c2": "0", "d3": "0"}


def test_epochs_bring_their_own_labels():
    Path("study").mkdir()
    for seed in range(3):
        np.savez(f"study/s{seed}.npz", X=noise(seed, 16, 1).reshape(4, 4, 128), y=[0, 1, 1, 0], ch_names=FOUR)
    plan = planned("study", *TEXT)
    assert (plan.cohort.task, plan.cohort.classes, plan.data.window_seconds) == ("classify", ("0", "1"), 1)
    assert plan.cohort.recordings[0].segments == ((0, 1), (1, 1), (2, 1), (3, 1))
    assert plan.cohort.label_windows(0, np.arange(4.0), 1).tolist() == [0, 1, 1, 0]


def test_a_hypnogram_labels_the_recording_that_it_is_named_after(dataset):
    for number in (1, 10):
        save_as("edf", f"study/SC{number}E0-PSG", noise(number, seconds=12), FOUR, 128)
        stages = [edfio.EdfAnnotation(0, number, "Sleep stage W"), edfio.EdfAnnotation(number, 900, "Sleep stage 2")]
        edfio.Edf([], annotations=stages).write(f"study/SC{number}EC-Hypnogram.edf")
    assert "data.annotations" in invoke("init", "study").stderr
    Path("list.csv").write_text("path,subject,events\nstudy/SC1E0-PSG.edf,a,study/SC1EC-Hypnogram.edf")
    by_name = dataset("folder", Path("study"), pattern="{subject}-*.edf", annotations=["Sleep*"]).recordings()
    times = [[(e.start_seconds, e.stop_seconds) for e in one.events] for one in by_name]
    assert times == [[(0, 10), (10, 12)], [(0, 1), (1, 12)]]
    assert dataset("manifest", Path("list.csv")).recordings()[0].events == by_name[1].events


@pytest.fixture
def dataset():
    from datamodules.datasets import dataset_class

    return lambda name, path, **given: dataset_class(name)(
        dataset_class(name).Settings(dataset=name, path=path, **given)
    )


def test_an_archive_is_told_to_unpack_and_a_sidecar_is_no_recording():
    Path("study").mkdir()
    zipfile.ZipFile("study/all.zip", "w").close()
    assert all("Unpack it" in invoke("init", target).stderr for target in ("study", "study/all.zip"))
    save_as("edf", "study/sub-1_eeg", noise(0), FOUR, 128)
    Path("study/sub-1_electrodes.tsv").write_text("name\tx\ty\tz\nFp1\t1.5\t2.5\t3.5\n")
    found = invoke_json("inspect", "study")
    assert (len(found["recordings"]), found["problems"]) == (1, [])


def test_inspect_says_which_problems_stop_a_sweep():
    for seed, name in enumerate(["ill/s1", "ill/s2", "well/s3", "well/s4"]):
        save_as("edf", f"study/{name}", noise(seed) * (1000 if seed == 0 else 1), FOUR, 128)
    Path("study/well/s5.edf").touch()
    stopping, others = invoke("inspect", "study").stdout.split("that will stop a sweep")[1].split("that will not stop")
    assert "s5.edf is empty" in stopping and "s1.edf has an implausible amplitude" in others
    assert invoke_json("inspect", "study", "--set", "data.skip_bad_files=true")["blocking"] == []


class TestInMemory:
    HINTS = ReadHints(sfreq=128, channel_names=FOUR)

    def cohort(self, recordings, subjects, labels, hints=HINTS):
        data = store_cohort(Workspace.find(), recordings, subjects, labels, hints)
        assert store_cohort(Workspace.find(), recordings, subjects, labels, hints) == data
        spec = small_spec(data=data, validation={"folds": 2})
        return check_sweep(load(spec), Workspace.find()).plan.cohort

    def test_raw_objects_and_arrays_are_stored_alike_and_without_names(self):
        info = mne.create_info(list(FOUR), 128, "eeg")
        info["subject_info"] = {"last_name": "Roe"}
        raws = [mne.io.RawArray(noise(seed) * 1e-6, info, verbose="error") for seed in range(4)]
        raws[0].set_annotations(mne.Annotations([1], [0], ["Roe coughs"]))
        from_raws = self.cohort(raws, [1, 2, 3, 4], ["a", "a", "b", "b"], ReadHints())
        from_arrays = self.cohort(list(map(noise, range(4))), np.arange(1, 5), ["a", "a", "b", "b"])
        assert people(from_raws) == people(from_arrays) == {"1": "a", "2": "a", "3": "b", "4": "b"}
        for one, other in zip(from_raws.recordings, from_arrays.recordings, strict=True):
            assert one.amplitude_uv == pytest.approx(other.amplitude_uv) == pytest.approx(20, rel=0.1)
            assert b"Roe" not in one.recording.path.read_bytes()

    def test_everyones_epochs_in_one_array_or_each_ones_with_their_events(self):
        epochs = noise(0, 32, 1).reshape(8, 4, 128)
        cohort = self.cohort(epochs, list("abcdabcd"), [0, 0, 1, 1] * 2)
        assert people(cohort) == {"a": "0", "b": "0", "c": "1", "d": "1"}
        assert cohort.recordings[1].segments == ((0, 1), (1, 1))
        assert cohort.recordings[1].amplitude_uv == pytest.approx(np.median(np.hstack(epochs[1::4]).std(axis=1)))

        info, events = mne.create_info(list(FOUR), 128, "eeg"), np.array([[0, 0, 1], [200, 0, 2]])
        held = [
            mne.EpochsArray(two * 1e-6, info, events, 0, {"l": 1, "r": 2}, verbose="error")
            for two in np.split(epochs, 4)
        ]
        assert people(self.cohort(held, list("abcd"), None)) == dict.fromkeys("abcd", "l+r")

    @pytest.mark.parametrize(
        ("recordings", "labels", "message"),
        [
            ([noise(0)], ["a", "b"], "subjects: there are 2 entries for 1"),
            ([noise(0), noise(1).T], ["a", "b"], r"recordings\[1\] has the shape \(512, 4\)"),
            ([noise(0), noise(1)], ["a", np.nan], r"labels\[1\]: a value is missing"),
            ([noise(0), noise(1)], None, "labels: they are required"),
            (["a.edf", "b.edf"], ["a", "b"], "is not a recording"),
        ],
    )
    def test_bad_input_is_refused(self, recordings, labels, message):
        with pytest.raises((sweeps.Refused, ValueError), match=message):
            store_cohort(Workspace.find(), recordings, [1, 2], labels, self.HINTS)
