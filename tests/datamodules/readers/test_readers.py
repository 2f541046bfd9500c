import pickle
import re
import traceback

import edfio
import h5py
import mne
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from datamodules.errors import DataError
from datamodules.readers import edf, files_of, open_signal
from datamodules.readers.formats import has_known_format
from datamodules.readers.hints import MissingHint
from datamodules.records import Event, ReadHints
from tests.formats import FORMATS, save_as

NAMES = ("Fp1", "T3", "ECG")
DATA = np.random.default_rng(0).normal(0, 20, (3, 512))
HINTS = ReadHints(sfreq=128, channel_names=NAMES, unit="uV")

# Channels, rate and samples.
REAL_FILES = {
    "short_psg.edf": (7, 100, 30_000),
    "PN00-5_sample.edf": (35, 512, 1024),
    "chb01_01_sample.edf": (23, 256, 512),
    "duplicate_channel_labels.edf": (3, 250, 2500),
    "test.bdf": (73, 2048, 2048),
    "test_bdf_stim_channel.bdf": (4, 500, 5000),
    "test_edf_stim_channel.edf": (25, 128, 1228),
    "test_uneven_samp.edf": (2, 100, 11_000),
    "test.vhdr": (32, 1000, 7900),
    "testbva.vhdr": (32, 200, 2112),
    "test_old_layout_latin1_software_filter.vhdr": (29, 250, 251),
    "test_bin_raw.fif": (33, 1000, 7900),
    "sub-01_ses-eeg_task-rest_eeg.vhdr": (69, 5000, 10_000),
    "OpenBCI_GUI-v6-blinks-jawClench-alpha.txt": (8, 250, 22_490),
    "testmusemonitor.csv": None,
}
MIXED_RATES = {"short_psg.edf": (100,) * 3 + (1,) * 4, "test_uneven_samp.edf": (100, 12.8)}


def everything(signal):
    return signal.read(range(len(signal.channels)), 0, signal.samples)


def patch(path, offset, replacement):
    data = path.read_bytes()
    path.write_bytes(data[:offset] + replacement + data[offset + len(replacement) :])


def test_every_real_file_conforms(real_data):
    files = [path for path in (real_data / "formats").rglob("*") if has_known_format(path) and path.suffix != ".tsv"]
    assert {path.name for path in files} == set(REAL_FILES)
    for path in files:
        if REAL_FILES[path.name] is None:
            with pytest.raises(DataError, match=r"not a raw EEG signal.*band powers"):
                open_signal(path)
            continue
        signal = open_signal(path)
        assert (len(signal.channels), signal.sfreq, signal.samples) == REAL_FILES[path.name], path
        assert signal.native_sfreq == MIXED_RATES.get(path.name)
        rates = signal.native_sfreq or [signal.sfreq] * len(signal.channels)
        picks = [index for index, rate in enumerate(rates) if signal.is_eeg[index] and rate == signal.sfreq]
        if path.suffix == ".txt":
            expected = np.loadtxt(path, delimiter=",", skiprows=5, usecols=range(1, 9)).T
        else:
            expected = mne.io.read_raw(path, preload=True, verbose="error").get_data(picks) * 1e6
        np.testing.assert_allclose(everything(signal)[picks], expected, rtol=1e-6, atol=1e-4, err_msg=path.name)


@pytest.mark.parametrize("format", FORMATS)
def test_every_format_gives_back_what_was_saved_in_silence(tmp_path, capfd, format):
    path = save_as(format, tmp_path / "a", DATA, NAMES, 128)
    wrong = ReadHints(sfreq=50, channel_names=("a", "b", "c"), unit="V", orientation="samples_by_channels")
    capfd.readouterr()
    signal = open_signal(path, HINTS if format == "npy" else wrong)
    assert (signal.channels, signal.is_eeg) == (NAMES, (True, True, False))
    assert (signal.sfreq, signal.samples, signal.runs) == (128, 512, ((0, 0),))
    unused = ["channel_names", "sfreq"] if format == "fif" else ["channel_names", "unit", "sfreq"]
    assert re.findall(r"--overrule (\w+)", str(signal.problems)) == ([] if format == "npy" else unused)
    assert open_signal(path, HINTS if format != "fif" else ReadHints()).problems == ()
    part = signal.read([2, 0, 2], 100, 301)
    assert part.dtype == np.float32
    np.testing.assert_allclose(part, DATA[[2, 0, 2], 100:301], atol=0.01)
    assert set(files_of(path)) == set(tmp_path.iterdir())
    assert tuple(capfd.readouterr()) == ("", "")


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("fault", ["missing", "empty", "truncated", "noise", "web page"])
def test_a_broken_file_is_refused_by_name(tmp_path, format, fault):
    path = save_as(format, tmp_path / "broken", DATA, NAMES, 128)
    if fault == "missing":
        path.unlink()
    elif fault == "truncated":
        victim = path.with_suffix(".eeg") if format == "brainvision" else path
        victim.write_bytes(victim.read_bytes()[: -23 if format == "csv" else -1001])
    else:
        path.write_bytes({"empty": b"", "noise": DATA.tobytes(), "web page": b"<html>404</html>"}[fault])
    cause = {"missing": "does not exist", "noise": ""}.get(fault, fault)
    with pytest.raises(DataError, match=rf"broken\.\w+.*{cause}"):
        open_signal(path, HINTS)


@pytest.mark.parametrize(("format", "suffix"), [("edf", ".csv"), ("fif", ".edf"), ("npy", ".mat"), ("mat", ".fif")])
def test_a_mislabelled_file_is_told_its_real_ending(tmp_path, format, suffix):
    path = save_as(format, tmp_path / "a", DATA, NAMES, 128)
    with pytest.raises(DataError, match=rf"Change its extension to \.{format}"):
        open_signal(path.rename(path.with_suffix(suffix)))


class TestEdf:
    @pytest.fixture
    def path(self, tmp_path):
        signals = [
            edfio.EdfSignal(row, 128, label=name, physical_dimension="uV")
            for row, name in zip(DATA, NAMES, strict=True)
        ]
        notes = [edfio.EdfAnnotation(0.5, 1, "BAD movement")]
        edfio.Edf(signals, patient=edfio.Patient(name="Jane_Roe"), annotations=notes).write(tmp_path / "a.edf")
        return tmp_path / "a.edf"

    UNITS = 256 + 4 * 96

    def test_gaps_become_runs_and_annotations_keep_their_time(self, path):
        patch(path, 192, b"EDF+D")
        path.write_bytes(path.read_bytes().replace(b"+3\x14\x14", b"+8\x14\x14").replace(b"+2\x14\x14", b"+7\x14\x14"))
        signal = open_signal(path)
        assert signal.runs == ((0, 0), (256, 7))
        assert signal.annotations == (Event(start_seconds=0.5, stop_seconds=1.5, label="BAD movement"),)
        np.testing.assert_allclose(everything(signal), DATA, atol=0.01)

    def test_an_unknown_unit_is_asked_for(self, path):
        patch(path, self.UNITS, b"counts  ")
        signal = open_signal(path)
        assert signal.is_eeg == (False, True, False) and "Fp1" in signal.problems[0]
        patch(path, self.UNITS + 8, b" " * 8)
        with pytest.raises(MissingHint, match="--unit"):
            open_signal(path)
        np.testing.assert_allclose(everything(open_signal(path, ReadHints(unit="mV")))[1], DATA[1] * 1000, atol=10)

    @pytest.mark.parametrize(
        ("offset", "claim", "message"),
        [
            (252, b"9999", "limit"),
            (236, b"99999999", "truncated"),
            (244, b"1e-9    ", "limit"),
            (244, b"99999999", "limit"),
            (256 + 4 * 216, b"0       ", "damaged"),
            (236, b"Jane_Roe", "damaged"),
        ],
    )
    def test_an_absurd_header_is_refused_without_naming_the_patient(self, path, offset, claim, message):
        assert "Roe" not in repr(open_signal(path))
        patch(path, offset, claim)
        with pytest.raises(DataError, match=message) as refusal:
            open_signal(path)
        assert "Roe" not in "".join(traceback.format_exception(refusal.value))

    def test_a_file_that_was_never_closed_is_read_and_reported(self, path):
        patch(path, 236, b"-1      ")
        signal = open_signal(path)
        assert signal.samples == 512 and "never closed" in signal.problems[0]

    def test_a_slower_channel_is_resampled_alike_in_any_blocks(self, tmp_path, monkeypatch):
        def wave(hz):
            return 5000 + 50 * np.sin(2 * np.pi * 5 * np.arange(6 * hz) / hz)

        signals = [edfio.EdfSignal(wave(hz), hz, label="Cz", physical_dimension="uV") for hz in (200, 80)]
        edfio.Edf(signals).write(tmp_path / "a.edf")
        signal = open_signal(tmp_path / "a.edf")
        assert (signal.channels, signal.native_sfreq) == (("Cz", "Cz"), (200, 80))
        whole = everything(signal)
        np.testing.assert_allclose(whole[1, 50:-50], wave(200)[50:-50], atol=0.2)
        monkeypatch.setattr(edf, "BLOCK_BYTES", 1)
        np.testing.assert_allclose(signal.read([0, 1], 390, 811), whole[:, 390:811], atol=1e-3)


def test_fif_keeps_bad_channels_bad_stretches_and_joins(tmp_path):
    info = mne.create_info(["Fz", "Cz", "Pz"], 128, "eeg")
    raw = mne.io.RawArray(DATA * 1e-6, info, first_samp=640, verbose="error")
    raw.info["bads"] = ["Cz"]
    raw.set_annotations(mne.Annotations([1, 3], [0.5, 0], ["BAD_blink", "EDGE boundary"]))
    raw.save(tmp_path / "a.fif.gz", verbose="error")
    signal = open_signal(tmp_path / "a.fif.gz")
    assert (signal.is_eeg, signal.runs) == ((True, False, True), ((0, 0), (384, 3)))
    assert signal.annotations == (Event(start_seconds=1, stop_seconds=1.5, label="BAD_blink"),)


def test_renamed_brainvision_files_are_found_with_their_pauses(tmp_path):
    path = save_as("brainvision", tmp_path / "old", DATA, NAMES, 128)
    with path.with_suffix(".vmrk").open("a") as markers:
        markers.write("Mk1=New Segment,,1,1,0\nMk2=New Segment,,257,1,0\nMk3=Bad Interval,,129,64,0\n")
    for file in files_of(path):
        file.rename(file.with_stem("new"))
    signal = open_signal(tmp_path / "new.vhdr")
    assert signal.runs == ((0, 0), (256, 2))
    assert [(note.label[:3], note.start_seconds, note.stop_seconds) for note in signal.annotations] == [("Bad", 1, 1.5)]
    (tmp_path / "new.eeg").unlink()
    with pytest.raises(DataError, match=r"Put new\.eeg in the same folder"):
        open_signal(tmp_path / "new.vhdr")


def test_eeglab_with_an_fdt_and_a_boundary(tmp_path):
    path = save_as("eeglab", tmp_path / "a", DATA, NAMES, 128)
    fields = {name: value for name, value in loadmat(path).items() if not name.startswith("__")}
    events = np.rec.fromarrays([["boundary", "go"], [256.5, 129.0], [900.0, 0.0]], names="type,latency,duration")
    savemat(path, {"EEG": fields | {"data": "a.fdt", "event": events}}, appendmat=False)
    DATA.T.astype("<f4").tofile(tmp_path / "a.fdt")
    signal = open_signal(path)
    assert (signal.runs, [note.label for note in signal.annotations]) == (((0, 0), (256, 2)), ["go"])
    np.testing.assert_allclose(everything(signal), DATA, atol=1e-4)
    assert files_of(path) == [path, tmp_path / "a.fdt"]
    DATA.T[:100].astype("<f4").tofile(tmp_path / "a.fdt")
    with pytest.raises(DataError, match=r"a\.fdt is truncated"):
        open_signal(path)


def save_matlab_73(path, variables):
    def store(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for key, field in value.items():
                store(item, key, field)
        elif isinstance(value, list):
            references = [store(group.file.require_group("#refs#"), f"{name}{at}", one) for at, one in enumerate(value)]
            return group.create_dataset(name, data=np.array(references, h5py.ref_dtype)[:, None]).ref
        elif isinstance(value, str):
            item, kind = group.create_dataset(name, data=np.array([[ord(letter)] for letter in value], "u2")), "char"
        else:
            item, kind = group.create_dataset(name, data=np.atleast_2d(value).astype(float).T), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item.ref

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)
    patch(path, 0, b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


@pytest.mark.parametrize("suffix", [".mat", ".set"])
def test_matlab_73_files_are_read(tmp_path, suffix):
    fields = {"data": DATA, "srate": 128, "nbchan": 3, "pnts": 512, "trials": 1, "chanlocs": {"labels": list(NAMES)}}
    events = {"type": ["go", "stop"], "latency": [10.0, 20.0]}
    save_matlab_73(tmp_path / f"a{suffix}", {"EEG": fields | {"event": events}})
    signal = open_signal(tmp_path / f"a{suffix}", ReadHints(unit="uV", channel_names=NAMES))
    assert (signal.channels, signal.sfreq) == (NAMES, 128)
    np.testing.assert_allclose(everything(signal), DATA, atol=1e-4)


def test_a_small_file_that_claims_a_vast_array_is_refused_unread(tmp_path):
    save_matlab_73(tmp_path / "a.mat", {})
    with h5py.File(tmp_path / "a.mat", "a") as file:
        file.create_dataset("data", (10**6, 10**5), "f8", chunks=(10, 10))
    with pytest.raises(DataError, match="limit"):
        open_signal(tmp_path / "a.mat", HINTS)


def test_every_missing_hint_is_asked_for_at_once(tmp_path):
    savemat(tmp_path / "a.mat", {"first": DATA.T, "second": DATA[:, :9]})
    with pytest.raises(MissingHint) as refusal:
        open_signal(tmp_path / "a.mat")
    error = pickle.loads(pickle.dumps(refusal.value))
    assert error.missing == ("variable", "sfreq", "channel_names", "unit", "orientation")
    assert all(f"data.{name} (--{name.replace('_', '-')}" in str(error) for name in error.missing)
    signal = open_signal(tmp_path / "a.mat", HINTS.model_copy(update={"variable": "first", "unit": "mV"}))
    np.testing.assert_allclose(everything(signal), DATA * 1000, rtol=1e-6)


def test_orientation_is_deduced_only_where_one_axis_fits(tmp_path):
    np.save(tmp_path / "square.npy", DATA[:, :3])
    with pytest.raises(MissingHint) as refusal:
        open_signal(tmp_path / "square.npy", HINTS)
    assert refusal.value.missing == ("orientation",)
    np.save(tmp_path / "other.npy", DATA[:2])
    with pytest.raises(DataError, match="does not fit 3 channel names"):
        open_signal(tmp_path / "other.npy", HINTS)


def test_npz_states_its_own_facts_and_pickles_are_refused(tmp_path):
    np.savez(tmp_path / "a.npz", eeg=DATA, fs=128, ch_names=NAMES, unit="uV")
    np.testing.assert_allclose(everything(open_signal(tmp_path / "a.npz")), DATA, rtol=1e-6)
    np.savez(tmp_path / "b.npz", eeg=np.array([{}]))
    np.save(tmp_path / "b.npy", np.array([{}]))
    for name in ("b.npz", "b.npy"):
        with pytest.raises(DataError, match="pickled"):
            open_signal(tmp_path / name, HINTS)
