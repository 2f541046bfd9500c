import mne
import numpy as np
import pytest
from scipy.signal import lfilter

from datamodules.channels import montage
from datamodules.cohort.survey import survey
from datamodules.readers import open_signal
from datamodules.records import Recording
from datamodules.settings import DataSettings
from tests.formats import save_as

FOUR = ("Fp1", "Fp2", "C3", "C4")


def brown(seed, seconds=30, channels=4):
    return lfilter([5], [1, -0.95], np.random.default_rng(seed).standard_normal((channels, 128 * seconds)))


def surveyed(files, kept=(), **settings):
    recordings = [Recording(path=file, subject=file.stem, label="ab"[at % 2]) for at, file in enumerate(files)]
    return survey(recordings, DataSettings(dataset="files", path=files[0].parent, **settings), seconds=1, kept=kept)


@pytest.mark.parametrize(("whole_seconds", "first", "seconds"), [(30, 777, 10), (30, 1, 29), (1200, 99_999, 20)])
def test_a_cropped_copy_is_found_in_another_format_and_unit(tmp_path, whole_seconds, first, seconds):
    whole = brown(0, whole_seconds)
    files = [
        save_as("edf", tmp_path / "whole", whole, FOUR, 128),
        save_as("mat", tmp_path / "part", whole[:, first : first + 128 * seconds] * 3 + 50, FOUR, 128),
        save_as("edf", tmp_path / "other", brown(1), FOUR, 128),
    ]
    people = [checked.person for checked in surveyed(files).cohort().recordings]
    assert people == ["part", "part", "other"]


def test_people_who_share_a_heartbeat_or_a_stimulus_are_not_copies(tmp_path):
    pulses = 500.0 * (np.arange(128 * 30) % 43 == 0)
    files = [save_as("mat", tmp_path / f"s{seed}", brown(seed) + pulses, FOUR, 128) for seed in range(2)]
    assert not set.intersection(*(set(reading.landmarks) for reading in surveyed(files).readings()))


def test_what_is_left_out_is_listed_and_a_stored_sweep_keeps_it(tmp_path):
    names = [*FOUR, "EEG A2-A1", "ECG"]
    files = [save_as("edf", tmp_path / f"s{seed}", brown(seed, 2, 6), names, 128) for seed in range(4)]
    cohort = surveyed(files).cohort()
    assert cohort.channels == FOUR and "EEG A2-A1, ECG. To use them, list them in data.channels" in cohort.notes[0]
    assert surveyed(files, channels=["Fp1", "A2-A1"]).cohort().channels == ("Fp1", "A2-A1")
    assert surveyed(files, kept=(*FOUR, "A2-A1")).cohort().channels == (*FOUR, "A2-A1")
    assert surveyed(files, kept=("Oz",)).channels == FOUR
    usual = surveyed(files)
    fixed = survey([item.recording for item in usual.items], usual.settings, seconds=1, channels=FOUR)
    assert "ECG. The features use a fixed set of channels" in fixed.notes()[0]


def test_a_channel_that_cannot_be_had_is_a_fault_before_the_sweep(tmp_path):
    files = [save_as("edf", tmp_path / "a", brown(0, 2, 2), ["F7-A1", "F8-A2"], 128)]
    assert "missing the channels F7-F8" in surveyed(files, channels=["F7-F8"]).faults()[0]


@pytest.mark.parametrize("reported", [False, True])
def test_ears_are_subtracted_in_a_new_sweep_and_not_in_one_that_began_without(tmp_path, request, reported):
    if reported:
        file = request.getfixturevalue("real_data") / "awkward/mastoids.edf"
    else:
        file = save_as("edf", tmp_path / "a", brown(0, 2), ["C3", "C4", "M1", "M2"], 128)
    raw, signal = mne.io.read_raw_edf(file, preload=True, verbose="error"), open_signal(file)
    bipolar = mne.set_bipolar_reference(raw, ["C3", "C4"], ["M2", "M1"], verbose="error")
    for kept, expected in (((), bipolar.pick(["C3-M2", "C4-M1"])), (("C3", "C4"), raw.pick(["C3", "C4"]))):
        found = surveyed([file], kept, channels=["c3-m2", "C4-M1"])
        assert list(found.channels) == expected.ch_names and not found.doubts()
        assert ("without the reference in their names" in " ".join(found.notes())) == bool(kept)
        plan = montage(signal, found.channels)
        samples = plan.apply(signal.read(plan.picks, 0, signal.samples))
        np.testing.assert_allclose(samples, expected.get_data() * 1e6, atol=1e-3)


def test_a_reference_that_cannot_be_applied_is_reported(tmp_path):
    files = [save_as("edf", tmp_path / "a", brown(0, 2), ["Fp1-LE", *FOUR[1:]], 128)]
    found = surveyed(files, channels=["Fp1-LE", "Fp2-Avg", "C3-M2"])
    assert "without the reference in their names: Fp2-Avg." in found.notes()[0]
    assert "C3-M2 is read from C3." in found.doubts()[0]


def test_a_class_of_copies_is_one_person(tmp_path):
    files = [save_as("edf", tmp_path / f"s{at}", brown(seed), FOUR, 128) for at, seed in enumerate([0, 1, 0, 2])]
    (refusal,) = surveyed(files).refusals()
    assert "Only subject s0 (and its duplicates) has the label a" in refusal


def test_traits_change_no_identity(tmp_path):
    files = [save_as("edf", tmp_path / f"s{seed}", brown(seed, 2), FOUR, 128) for seed in range(2)]
    checked = surveyed(files).cohort().recordings[0]
    aged = checked.recording.model_copy(update={"traits": {"age": "9"}})
    assert checked.model_copy(update={"recording": aged}).identity() == checked.identity()
