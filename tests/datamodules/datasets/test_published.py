from collections import Counter

import numpy as np
import pytest

from datamodules.channels import eeg_channels
from datamodules.readers import open_signal


def opened(module, recording):
    return open_signal(recording.path, recording.hints.over(module.settings))


def subjects_by_label(recordings):
    return Counter(label for _, label in {(recording.subject, recording.label) for recording in recordings})


@pytest.mark.parametrize(("sets", "adhd", "control"), [("set1", 30, 30), ("set2", 31, 30), ("both", 61, 60)])
def test_adhd_children_are_121(dataset, real_data, sets, adhd, control):
    module = dataset("adhd_children", real_data / "adhd-children", sets=sets)
    recordings = module.recordings()
    assert subjects_by_label(recordings) == {"adhd": adhd, "control": control}
    signal = opened(module, recordings[0])
    assert (signal.sfreq, len(signal.channels), signal.channels[-3:]) == (128, 19, ("Fz", "Cz", "Pz"))


def test_alzheimer_fsu_has_87_distinct_records(dataset, real_data):
    module = dataset("alzheimer_fsu", real_data / "alzheimer-fsu")
    recordings = module.recordings()
    assert subjects_by_label(recordings) == {"dementia": 76, "control": 11}
    assert len({recording.subject for recording in recordings}) == 87
    assert "AD-Paciente44 (of AD-Paciente40)" in module.notes[0]
    signal = opened(module, recordings[0])
    channels = eeg_channels(signal, recordings[0].bad_channels)
    assert (signal.sfreq, signal.samples, len(channels), "F1" in channels) == (128, 1024, 19, False)


@pytest.mark.parametrize(("eyes", "runs"), [("open", {"R01"}), ("closed", {"R02"}), ("both", {"R01", "R02"})])
def test_bci2000_runs_follow_the_eyes(dataset, real_data, eyes, runs):
    recordings = dataset("bci2000_rest", real_data / "bci2000-rest", eyes=eyes).recordings()
    assert {recording.path.stem[4:] for recording in recordings} == runs
    assert subjects_by_label(recordings) == {"control": 5}


def test_cued_artifacts_are_1497_epochs(dataset, real_data):
    module = dataset("cued_artifacts", real_data / "cued-artifacts")
    recordings = module.recordings()
    epochs = Counter()
    for recording in recordings:
        epochs[recording.label] += len(recording.path.read_text().split()) / 1000 / recording.epoch_seconds
    signal = opened(module, recordings[0])
    assert (signal.is_eeg, signal.sfreq, signal.samples) == ((True,), 1000, 9000)
    assert epochs == {"good": 189, "artifact": 1497 - 189}
    assert len({recording.subject for recording in recordings}) == 10


def test_sienas_manifest_is_read_as_it_is(dataset, real_data):
    recordings = dataset("manifest", real_data / "siena-clips/manifest.csv").recordings()
    assert Counter(recording.label for recording in recordings) == {"seizure": 313, "background": 234}
    assert len({recording.subject for recording in recordings}) == 11
    assert all(recording.stop_seconds == 5 and recording.path.is_file() for recording in recordings)


def test_moscow_has_84_recordings_of_channels_end_to_end(dataset, real_data):
    module = dataset("moscow_schizophrenia", real_data / "moscow-schizophrenia")
    recordings = module.recordings()
    assert Counter(recording.label for recording in recordings) == {"schizophrenia": 45, "control": 39}
    assert len({recording.subject for recording in recordings}) == 83
    signal = open_signal(recordings[0].path, recordings[0].hints.over(module.settings))
    assert (signal.channels[1], signal.samples) == ("F3", 7680)
    np.testing.assert_allclose(signal.read([1], 0, 7680)[0], np.loadtxt(recordings[0].path)[7680:15360], rtol=1e-6)
