"""`inspect` on public data, against the publishers' own figures."""

import json
import re

import pytest
from typer.testing import CliRunner

from sweeps.cli.main import app


def inspect(*arguments):
    return CliRunner().invoke(app, ["inspect", *map(str, arguments), "--json"], catch_exceptions=False)


@pytest.mark.parametrize(
    ("name", "signals", "sfreq", "samples"),
    [
        ("edf/short_psg.edf", 7, 100, 30_000),
        ("edf/PN00-5_sample.edf", 35, 512, 1024),
        ("edf/chb01_01_sample.edf", 23, 256, 512),
        ("edf/duplicate_channel_labels.edf", 3, 250, 2500),
        ("edf/test.bdf", 73, 2048, 2048),
        ("edf/test_bdf_stim_channel.bdf", 4, 500, 5000),
        ("edf/test_edf_stim_channel.edf", 25, 128, 1228),
        ("edf/test_uneven_samp.edf", 2, 100, 11_000),
        ("brainvision/test.vhdr", 32, 1000, 7900),
        ("brainvision/testbva.vhdr", 32, 200, 2112),
        ("brainvision/test_old_layout_latin1_software_filter.vhdr", 29, 250, 251),
        ("test_bin_raw.fif", 33, 1000, 7900),
        ("tiny_bids", 69, 5000, 10_000),
        ("text/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt", 8, 250, 22_490),
    ],
)
def test_every_format_is_read(real_data, name, signals, sfreq, samples):
    (found,) = json.loads(inspect(real_data / "formats" / name).stdout)["recordings"]
    assert (len(found["channels"]), len(found["std_uv"]), len(found["native_sfreq"])) == (signals,) * 3
    assert (found["sfreq"], found["samples"]) == (pytest.approx(sfreq), samples)


def test_band_powers_are_refused(real_data):
    result = inspect(real_data / "formats/text/testmusemonitor.csv")
    assert result.exit_code == 2 and "not a raw EEG signal" in result.stderr


@pytest.mark.parametrize(
    ("name", "classes", "problems"),
    [
        ("adhd-children", {"adhd": 61, "control": 60}, 0),
        ("siena-clips", {"background": 11, "seizure": 11}, 0),
        ("cued-artifacts", {"artifact": 10, "good": 10}, 0),
        ("bci2000-rest", {"control": 5}, 2),
    ],
)
def test_published_sets_are_recognised_and_hold_no_copies(real_data, name, classes, problems):
    found = json.loads(inspect(real_data / name).stdout)
    assert {label: len(subjects) for label, subjects in found["classes"].items()} == classes
    assert len(found["problems"]) == problems and "Duplicates" not in str(found["problems"])


def test_the_five_copies_in_the_alzheimer_set_are_found_from_their_signals(real_data):
    folder = real_data / "alzheimer-fsu/EEG_data/AD/Eyes_open"
    found = json.loads(inspect(folder, "--sfreq", 128, "--unit", "uV").stdout)
    copies = ", ".join(f"Paciente{n}" for n in range(40, 45))
    assert [p.split(" hold")[0] for p in found["problems"] if "Duplicates" in p] == [f"Duplicates: {copies}"]


def test_the_depression_set_has_63_names_61_people_and_19_channels(real_data):
    found = json.loads(inspect(real_data / "mumtaz-depression").stdout)
    assert {label: len(subjects) for label, subjects in found["classes"].items()} == {"control": 30, "depression": 33}
    assert (len(found["recordings"]), len(found["channels"]), len(found["left_out_channels"])) == (118, 19, 3)
    copies = {tuple(sorted(set(re.findall(r"subject ([\w-]+)", problem)))) for problem in found["problems"]}
    assert copies == {("H-S15",), ("H-S27", "H-S30"), ("MDD-S33", "MDD-S34")}


def test_the_long_tables_of_the_alcoholism_set_are_four_people(real_data):
    found = json.loads(inspect(real_data / "alcoholism-sample", "--unit", "uV").stdout)
    assert {label: len(subjects) for label, subjects in found["classes"].items()} == {"a": 2, "c": 2}
    assert {(one["sfreq"], one["samples"], len(one["channels"])) for one in found["recordings"]} == {(256, 256, 64)}
    assert (len(found["channels"]), found["problems"]) == (61, [])


def test_valid_bids_with_an_early_event_of_several_kinds_can_be_swept(real_data):
    found = json.loads(inspect(real_data / "awkward/early-onset").stdout)
    assert (found["blocking"], list(found["classes"])) == ([], ["count", "rest"])
    assert any(problem.startswith("Trimmed 1 event(s)") for problem in found["problems"])
