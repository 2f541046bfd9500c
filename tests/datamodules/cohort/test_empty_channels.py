"""What the checks say of missing values must be what preparation then does."""

import numpy as np
import pytest

from datamodules.cohort.survey import survey
from datamodules.preparation.conditioning import Conditioning
from datamodules.readers import open_signal
from datamodules.records import Recording
from datamodules.settings import DataSettings
from tests.formats import save_as

NAMES = ("C3", "C4", "O2", "ECG")


def cohort_of(folder, format="mat", row=2, samples=slice(None)):
    """Four recordings of 8 s. In the first, these samples of one channel are missing."""
    data = np.random.default_rng(0).normal(0, 20, (4, 4, 1024))
    data[0, row, samples] = np.nan
    files = [save_as(format, folder / f"s{at}", one, NAMES, 128) for at, one in enumerate(data)]
    return [Recording(path=file, subject=file.stem, label="ab"[at % 2]) for at, file in enumerate(files)]


def surveyed(recordings, resuming=None, **settings):
    data = DataSettings(dataset="files", path=recordings[0].path.parent, **settings)
    return survey(recordings, data, seconds=4, **resuming or {})


def prepared_seconds(found):
    recording = found.items[0].recording
    conditioning = Conditioning(channels=found.channels, sfreq=128, allow_missing=found.settings.allow_missing_channels)
    return [one.samples.shape[1] / 128 for one in conditioning.segments(open_signal(recording.path), recording)]


@pytest.mark.parametrize("format", ["fif", "brainvision", "eeglab", "mat", "csv"])
def test_an_empty_channel_makes_its_recording_unusable_by_name(tmp_path, format):
    (fault,) = surveyed(cohort_of(tmp_path, format)).faults()
    assert fault.startswith("s0.") and "missing the channels O2 (there are no values in O2)" in fault


@pytest.mark.parametrize(
    ("settings", "channels"), [({"channels": "common"}, NAMES[:2]), ({"allow_missing_channels": True}, NAMES[:3])]
)
def test_the_fixes_that_the_fault_names_keep_the_whole_recording(tmp_path, settings, channels):
    found = surveyed(cohort_of(tmp_path), **settings)
    assert (found.faults(), found.channels, prepared_seconds(found)) == ([], channels, [8])


@pytest.mark.parametrize(
    ("row", "channels", "seconds"),
    [(2, None, [3, 2]), (2, ["C3", "C4"], [8]), (3, None, [8]), (3, ["C3", "ECG"], [3, 2])],
)
def test_a_gap_counts_only_in_the_channels_that_are_used(tmp_path, row, channels, seconds):
    found = surveyed(cohort_of(tmp_path, row=row, samples=slice(384, 768)), channels=channels)
    assert [length for _, length in found.items[0].reading.segments] == prepared_seconds(found) == seconds
    assert ("is too short" in " ".join(found.faults())) == (seconds != [8])


def test_a_recording_of_missing_values_alone_is_called_that(tmp_path):
    (fault,) = surveyed(cohort_of(tmp_path, row=slice(None))).faults()
    assert fault == "s0.mat holds only missing values. Export it again."


def test_a_resumed_sweep_treats_empty_channels_as_it_did_when_it_began(tmp_path):
    recordings = cohort_of(tmp_path)
    unmarked = {"kept": NAMES[:3], "stored": {one.path.name: one for one in recordings}}
    assert [one.recording.bad_channels for one in surveyed(recordings, unmarked).cohort().recordings] == [()] * 4
    begun = surveyed(recordings, allow_missing_channels=True).cohort()
    marked = {"kept": begun.channels, "stored": {one.id: one.recording for one in begun.recordings}}
    assert surveyed(recordings, marked, allow_missing_channels=True).cohort().fingerprint() == begun.fingerprint()


def test_the_reported_file_has_no_values_in_o2(real_data):
    found = surveyed([Recording(path=real_data / "awkward/nan_channel_raw.fif", subject="s")])
    assert list(found.items[0].reading.empty.values()) == ["O2"]
    assert "O2" not in found.channels and prepared_seconds(found) == [8]
