"""A cohort in which some recordings have a bad electrode keeps all its electrodes."""

import numpy as np
import pytest
import yaml

from infra.workspace import Workspace
from sweeps.intake.starter import write_starter
from tests.formats import save_as

EPOC = ("AF3", "F7", "F3", "FC5", "T7", "P7", "O1", "O2", "P8", "T8", "FC6", "F4", "F8", "AF4")


def write(folder, number, without=(), flat=(), empty=()):
    data = np.random.default_rng(number).normal(0, 10, (len(EPOC), 512))
    data += 20 * (number % 2) * np.sin(2 * np.pi * 10 * np.arange(512) / 128)
    data[np.isin(EPOC, flat)], data[np.isin(EPOC, empty)] = 5, np.nan
    kept = ~np.isin(EPOC, without)
    stem = folder / ("control", "patient")[number % 2] / f"s{number}"
    return save_as("mat", stem, data[kept], np.array(EPOC)[kept].tolist(), 128)


def starter(tmp_path, faults):
    for number in range(12):
        write(tmp_path / "eeg", number, **faults.get(number, {}))
    written = write_starter(tmp_path / "eeg", Workspace(tmp_path / "runs"), overrides={}, output=tmp_path / "a.yaml")
    return yaml.safe_load(written.path.read_text())["data"], "\n".join(written.notes)


def test_init_interpolates_where_a_few_recordings_have_a_bad_electrode_and_says_which(tmp_path):
    data, notes = starter(tmp_path, {0: {"without": ["F7"]}, 1: {"flat": ["O1"]}, 4: {"empty": ["T8"]}})
    assert data["interpolate"] is True and "channels" not in data
    assert "interpolates the bad electrodes in 3 of 12 recordings" in notes
    for file, electrode in (("s0", "F7"), ("s1", "O1"), ("s4", "T8")):
        assert f"{file}.mat has bad, flat or missing electrodes, which are interpolated: {electrode}." in notes
    assert "flat channels" not in notes and "no values" not in notes


@pytest.mark.parametrize(
    "faults",
    [{number: {"without": ["F7"]} for number in range(0, 12, 2)}, {0: {"without": EPOC[:5]}}],
    ids=["one class has another cap", "one recording lacks too many"],
)
def test_init_otherwise_keeps_the_common_electrodes(tmp_path, faults):
    data, _ = starter(tmp_path, faults)
    assert data["channels"] == "common" and "interpolate" not in data
