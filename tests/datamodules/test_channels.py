from dataclasses import replace

import numpy as np
import pytest

from datamodules.channels import canonical, eeg_channels, missing_channels, montage, stand_ins, usable_rows, wanted_name
from datamodules.errors import DataError
from datamodules.readers import signal_from_array


def constant(levels):
    """A signal whose channels each hold one value, from (name, value) pairs or a dict."""
    names, values = zip(*(levels.items() if isinstance(levels, dict) else levels), strict=True)
    return signal_from_array(np.repeat(np.array(values, float)[:, None], 4, axis=1), names, 100)


def derived(signal, wanted, **options):
    plan = montage(signal, wanted, **options)
    return plan.apply(signal.read(plan.picks, 0, 4))[:, 0].tolist()


@pytest.mark.parametrize(
    ("expected", "spellings"),
    {
        "Fp1": ["EEG Fp1-Ref", "Fp1.", "FP1", " fp1 ", "EEG FP1-LE", "Fp1-AVG", "Fp1-A1", "Fp1:M2", "EEG.Fp1"],
        "T7": ["T3", "EEG T3-REF", "T7.."],
        "P8": ["t6"],
        "P3-O1": ["P3-01"],
        "EEG 01": ["EEG 01"],
        "FCz": ["Fcz."],
        "Fp1-F7": ["FP1-F7", "EEG Fp1 - F7"],
        "T8-P8": ["T4-T6", "T8-P8-1"],
        "A1-A2": ["a1-a2"],
        "My lead": [" My lead "],
        "EEG 001": ["EEG 001"],
    }.items(),
)
def test_spellings_of_one_channel_agree(expected, spellings):
    assert {canonical(name) for name in [expected, *spellings]} == {expected}


def test_eeg_channels_leave_out_duplicates_dummies_bad_and_other_signals():
    names = ["T8-P8", "-", "FP1-F7", "ECG", ".", "T8-P8", "VNS", "LOC-ROC", "CZ-PZ", "EKG1-CHIN"]
    assert eeg_channels(constant([(name, 0) for name in names]), bad=["cz-pz"]) == ("T8-P8", "Fp1-F7")


def test_channels_are_matched_by_name_and_the_first_duplicate_wins():
    signal = constant([("EEG T3-Ref", 1), ("CZ", 2), ("Cz", 9), ("ECG", 3), ("my lead", 4)])
    assert derived(signal, ["My Lead", "Cz", "T7", "ecg"]) == [4, 2, 1, 3]


@pytest.mark.parametrize(
    "levels",
    [
        {"FP1-F7": 5},
        {"F7-FP1": -5},
        {"F7": 2, "Fp1": 7},
        {"F7-CS2": 2, "FP1-CS2": 7},
        {"EEG F7-LE": 2, "EEG FP1-LE": 7},
        {"F7-A1": 2, "Fp1-A1": 7},
        {"F7": 0, "Fp1": 1, "Fp1-F7": 5},
    ],
)
def test_a_bipolar_pair_is_found_or_derived(levels):
    signal = constant(levels)
    assert derived(signal, ["Fp1-F7"]) == [5]
    assert missing_channels(usable_rows(signal), ["Fp1-F7", "Fp1-F3"]) == ["Fp1-F3"]


def test_no_pair_is_derived_across_different_references():
    with pytest.raises(DataError, match="F7-F8"):
        montage(constant({"F7-A1": 1, "F8-A2": 2}), ["F7-F8"])


def test_an_ear_that_was_recorded_is_subtracted():
    assert derived(constant({"T4": 7, "A2": 2}), ["T4-A2", "T4"]) == [5, 7]


@pytest.mark.parametrize(
    ("levels", "value", "stand_in"),
    [
        ({"C3": 7, "M2": 2}, 5, None),
        ({"C3-M1": 1, "C3-M2": 5}, 5, None),
        ({"C3-M1": 6, "M2-M1": 1}, 5, None),
        ({"EEG C3-Ref": 7, "EEG A2-Ref": 2}, 5, "EEG C3-Ref and EEG A2-Ref"),
        ({"C3-A2": 5}, 5, "C3-A2"),
        ({"C3": 7, "M1": 2}, 7, "C3"),
    ],
)
def test_a_channel_against_an_ear_is_derived_or_its_stand_in_is_named(levels, value, stand_in):
    signal = constant(levels)
    assert derived(signal, [wanted_name("eeg c3:m2")]) == [value]
    assert stand_ins(usable_rows(signal), ["C3-M2"]).get("C3-M2") == stand_in


def test_the_other_ear_never_stands_in():
    assert missing_channels({0: "C3-M1"}, ["C3-M2"]) == ["C3-M2"]


def test_the_average_is_of_the_wanted_channels_that_are_present():
    signal = constant({"Fz": 1, "Cz": 5, "Pz": 100})
    assert derived(signal, ["Fz", "O1", "Cz"], average=True, allow_missing=True) == [-2, 0, 2]
    assert montage(signal, ["Fz", "O1"], allow_missing=True).missing == ("O1",)


def test_missing_channels_are_listed_with_those_present():
    with pytest.raises(DataError, match=r"O1, Cz \(marked bad.*: Cz\).*It has Fz"):
        montage(constant({"Fz": 1, "Cz": 5}), ["O1", "Cz"], bad=["CZ"])


def test_an_electrode_that_the_file_marks_bad_counts_as_missing():
    signal = replace(constant({"Fz": 1, "Cz": 5}), is_eeg=(True, False))
    assert derived(signal, ["Fz", "Cz"], allow_missing=True) == [1, 0]


def test_nan_stays_in_its_own_channel():
    np.testing.assert_array_equal(derived(constant({"Fz": np.nan, "Cz": 5}), ["Fz", "Cz"]), [np.nan, 5])
