"""Annotations that are tied to channels, and marks of a pause, in each format that can hold them."""

import struct

import edfio
import mne
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from datamodules.datasets.annotations import with_annotations
from datamodules.preparation.segments import spans
from datamodules.readers import open_signal
from datamodules.readers.objects import signal_from_object
from datamodules.records import Event, ReadHints, Recording
from datamodules.settings import DataSettings
from tests.datamodules.readers.test_vendor_formats import gdf

pytestmark = pytest.mark.filterwarnings("ignore:events. you specified")
SUFFIXES = [".edf", ".bdf", ".vhdr", ".set", ".fif"]
SEIZURE = Event(start_seconds=2, stop_seconds=6, label="seizure")
HALVES = ((0, 0.0), (512, 4.0))
DATA = np.random.default_rng(0).normal(0, 20, (3, 1024))


def exported(path, *annotation, channels=None):
    raw = mne.io.RawArray(DATA * 1e-6, mne.create_info(["C3", "C4", "O1"], 128, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(*annotation, ch_names=channels and [channels]))
    (raw.save if path.suffix == ".fif" else raw.export)(path, verbose="error")
    return path


def seizures_in(path):
    settings = DataSettings(dataset="files", path=path)
    return with_annotations([Recording(path=path, subject="s")], ["seizure"], settings, [])[0].events


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_annotation_on_two_channels_is_one_event(tmp_path, suffix):
    assert seizures_in(exported(tmp_path / f"a{suffix}", 2, 4, "seizure", channels=["C3", "O1"])) == (SEIZURE,)


def test_so_it_is_in_a_file_of_annotations_alone(tmp_path):
    tied = [edfio.EdfAnnotation(2, 4, f"seizure@@{name}") for name in ("C3", "O1")]
    edfio.Edf([], annotations=tied).write(tmp_path / "s1-marks.edf")
    assert seizures_in(exported(tmp_path / "s1-eeg.edf", 0, 1, "rest")) == (SEIZURE,)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_bad_stretch_is_left_out(tmp_path, suffix):
    path = exported(tmp_path / f"a{suffix}", 2, 4, "BAD_muscle", channels=["C3"])
    assert [span[:2] for span in spans(open_signal(path), Recording(path=path, subject="s"))] == [(0, 256), (768, 1024)]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("label", ["boundary", "EDGE boundary", "-99", "New Segment/", "boundary task", "-990"])
def test_a_boundary_survives_conversion(tmp_path, suffix, label):
    runs = open_signal(exported(tmp_path / f"a{suffix}", 4, 0, label)).runs
    assert runs == (HALVES[:1] if label in ("boundary task", "-990") else HALVES)


def test_erplabs_boundary_is_a_number_and_no_event(tmp_path):
    path = exported(tmp_path / "a.set", 4, 0, "x")
    fields = {name: value for name, value in loadmat(path).items() if not name.startswith("__")}
    events = np.array([(11.0, 300.0), (-99.0, 512.5)], [("type", object), ("latency", object)])
    savemat(path, fields | {"event": events})
    signal = open_signal(path)
    assert (signal.runs, len(signal.annotations)) == (HALVES, 1)


def test_a_boundary_after_a_gap_keeps_the_times_of_the_file(tmp_path):
    signal = edfio.EdfSignal(DATA[0], 128, label="C3", physical_dimension="uV")
    content = edfio.Edf([signal], annotations=[edfio.EdfAnnotation(7.5, None, "boundary")]).to_bytes()
    for record in range(7, 3, -1):
        content = content.replace(b"+%d\x14\x14" % record, b"+%d\x14\x14" % (record + 2))
    (tmp_path / "a.edf").write_bytes(content.replace(b"EDF+C", b"EDF+D"))
    assert open_signal(tmp_path / "a.edf").runs == ((0, 0), (512, 6), (704, 7.5))


def test_a_new_segment_of_gdf(tmp_path):
    path = gdf(tmp_path)
    path.write_bytes(path.read_bytes()[:-8] + struct.pack("<B3sIIH", 1, (200).to_bytes(3, "little"), 1, 201, 0x7FFE))
    assert open_signal(path).runs == ((0, 0), (200, 1))


def biosemi(path, status, status_range=(-(2**23), 2**23 - 1)):
    signals = [edfio.BdfSignal(DATA[0], 128, label="C3", physical_dimension="uV")]
    edfio.Bdf([*signals, edfio.BdfSignal(status, 128, label="Status", physical_range=status_range)]).write(path)
    return path


def test_a_biosemi_recording_that_was_paused(tmp_path):
    status = np.full(1024, float(0x100000 - 2**23))
    status[:128] += 2**16
    status[512:640] += 2**16
    status[700:710] += 255
    path = biosemi(tmp_path / "a.bdf", status)
    raw = mne.io.read_raw_bdf(path, verbose="error")
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    in_memory = signal_from_object("raw", raw, ReadHints())
    assert open_signal(path).runs == open_signal(tmp_path / "a_raw.fif").runs == in_memory.runs == HALVES


def test_scaled_triggers_are_no_pauses(tmp_path):
    assert open_signal(biosemi(tmp_path / "a.bdf", np.arange(1024.0) % 200, (0, 255))).runs == HALVES[:1]


def test_the_reported_files(real_data):
    assert seizures_in(real_data / "awkward/seizure_on_two_channels.edf") == (SEIZURE,)
    for name in ("boundary_as_number.set", "paused.bdf"):
        assert open_signal(real_data / "awkward" / name).runs == HALVES
