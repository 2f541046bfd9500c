"""The checks that need no training."""

import numpy as np

from datamodules.cohort.survey import survey
from datamodules.records import Event, Recording
from datamodules.settings import DataSettings
from sweeps.checks.confounds import confounds
from tests.formats import save_as

SEIZURE = (Event(start_seconds=1, stop_seconds=2, label="seizure"),)


def states(folder, describe):
    """Ten people with two files each. `describe` gives the first or second file's gain, channels and fields."""
    generator, recordings = np.random.default_rng(0), []
    for at in range(20):
        gain, channels, fields = describe(at % 2 == 0)
        signal = gain * generator.normal(0, 10, (len(channels), 512))
        recordings.append(
            Recording(path=save_as("edf", folder / f"r{at}", signal, channels, 128), subject=f"p{at // 2}", **fields)
        )
    cohort = survey(recordings, DataSettings(dataset="manifest", path=folder, channels="common"), seconds=1).cohort()
    return {check.name: check.state for check in confounds(cohort)}


def having(found, state):
    return {name for name in found if found[name] == state}


def test_seizure_files_that_all_come_from_one_site_are_flagged(tmp_path):
    found = states(tmp_path, lambda first: (1, ["Cz"], {"events": SEIZURE if first else (), "site": "AB"[first]}))
    assert (having(found, "flagged"), having(found, "not checked")) == ({"site"}, set())


def test_a_spare_channel_or_a_gain_that_follows_the_label_is_flagged(tmp_path):
    found = states(tmp_path, lambda first: (2, ["Cz", "ECG"], {"label": "a"}) if first else (1, ["Cz"], {"label": "b"}))
    assert (having(found, "flagged"), having(found, "not checked")) == ({"channels", "amplitude"}, {"site"})


def test_what_cannot_be_checked_is_not_called_clear(tmp_path):
    found = states(tmp_path, lambda first: (1, ["Cz"], {"events": SEIZURE, "site": "AB"[first]}))
    assert (having(found, "flagged"), having(found, "not checked")) == (set(), {"site", "amplitude"})


def test_the_channels_of_the_depression_cohort_give_its_label_away(real_data):
    folder = real_data / "mumtaz-depression"
    recordings = [
        Recording(path=file, subject=file.stem, label="MDD" if "MDD" in file.name else "H")
        for file in sorted(folder.rglob("*EC.edf"))
    ]
    cohort = survey(recordings, DataSettings(dataset="manifest", path=folder, channels="common"), seconds=1).cohort()
    (check,) = (check for check in confounds(cohort) if check.name == "channels")
    assert check.flagged
    assert "23A-23R" in check.detail
