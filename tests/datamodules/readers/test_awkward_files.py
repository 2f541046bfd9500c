"""Files as people have reported them. Each is read right, or its message names the cause and a fix that works."""

import gzip
import os
import subprocess
import zipfile

import edfio
import mne
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from datamodules.channels import eeg_channels, montage
from datamodules.errors import DataError
from datamodules.readers import files_of, open_signal, packed, signal_from_array
from datamodules.readers.hints import MissingHint
from datamodules.records import ReadHints
from tests.formats import FORMATS, save_as
from tests.sweeping import COMMAND

FOUR = ("Fp1", "Fp2", "C3", "C4")
EPOC = ("AF3", "F7", "F3", "FC5", "T7", "P7", "O1", "O2", "P8", "T8", "FC6", "F4", "F8", "AF4")
INSIGHT = ("AF3", "T7", "Pz", "T8", "AF4")
TEXT = ReadHints(sfreq=128, unit="uV")
ARRAY = ReadHints(sfreq=128, unit="uV", channel_names=FOUR)


def noise(channels=4, samples=256, seed=0):
    return np.random.default_rng(seed).normal(0, 20, (channels, samples)).round(3)


def eeg_of(signal):
    plan = montage(signal, eeg_channels(signal))
    return plan.apply(signal.read(plan.picks, 0, signal.samples))


def assert_holds(signal, names, data):
    assert eeg_channels(signal) == tuple(names)
    np.testing.assert_allclose(eeg_of(signal), data, atol=0.02)


def write_text(path, above, rows, delimiter=","):
    path.write_text(above + "".join(delimiter.join(map(str, row)) + "\n" for row in rows))
    return path


def write_pair(stem, data, **changes):
    """An EEGLAB header with its samples in an .fdt."""
    path = save_as("eeglab", stem, data, FOUR, 128)
    fields = {name: value for name, value in loadmat(path).items() if not name.startswith("__")}
    savemat(path, fields | {"data": f"{stem.name}.fdt"} | changes, appendmat=False)
    data.T.astype("<f4").tofile(path.with_suffix(".fdt"))
    return path


@pytest.mark.parametrize("format", ["eeglab", "brainvision"])
def test_pairs_that_exchanged_names_keep_their_own_samples(tmp_path, format):
    (tmp_path / "old").mkdir()
    for seed, (before, after) in enumerate([("s1", "s2"), ("s2", "s1")]):
        stem, data = tmp_path / "old" / before, noise(seed=seed)
        path = write_pair(stem, data) if format == "eeglab" else save_as(format, stem, data, FOUR, 128)
        for file in files_of(path):
            file.rename(tmp_path / f"{after}{file.suffix}")
    renamed = tmp_path / f"s2{path.suffix}"
    signal = open_signal(renamed)
    assert_holds(signal, FOUR, noise(seed=0))
    assert "another recording's samples" in signal.problems[0]
    assert {file.stem for file in files_of(renamed)} == {"s2"}


def test_samples_beyond_those_that_a_header_counts_are_reported(tmp_path):
    signal = open_signal(write_pair(tmp_path / "a", noise(), pnts=64))
    assert signal.samples == 64 and "counts 64 samples" in signal.problems[0] and "256" in signal.problems[0]


@pytest.mark.parametrize("column", ["diagnosis", "Group", "y", "is_ill", "ID", "tick"])
@pytest.mark.parametrize("names", [FOUR, ("Cz",), ("left", "right")])
def test_a_label_or_a_counter_is_no_electrode(tmp_path, column, names):
    data, extra = noise(len(names)), np.arange(256) if column in ("tick", "ID") else np.ones(256)
    path = write_text(tmp_path / "a.csv", ",".join([*names, column]) + "\n", np.column_stack([data.T, extra]))
    signal = open_signal(path, TEXT)
    assert_holds(signal, names, data)
    assert montage(signal, [column]).picks == (len(names),)


@pytest.mark.parametrize("label", ["EEG", "ExG", "signal"])
def test_signals_with_one_label_are_all_kept(tmp_path, label):
    data = noise(6)
    signal = open_signal(save_as("edf", tmp_path / "a", data, ["EEG-Fz", *[label] * 4, "EEG-Cz"], 128))
    assert_holds(signal, ["Fz", label, f"{label}#2", f"{label}#3", f"{label}#4", "Cz"], data)


@pytest.mark.parametrize("form", ["EEG {:02}", "{:02}", "{}", "EEG{:02}"])
@pytest.mark.parametrize("format", ["edf", "csv"])
def test_numbered_channels_are_neither_electrodes_nor_a_sample(tmp_path, form, format):
    data, names = noise(12), [form.format(number) for number in range(1, 13)]
    if format == "edf":
        path = save_as("edf", tmp_path / "a", data, names, 128)
    else:
        path = write_text(tmp_path / "a.csv", ",".join(names) + "\n", data.T)
    assert_holds(open_signal(path, TEXT), names, data)


def test_a_zero_is_the_letter_among_electrodes_and_for_what_was_stored_so():
    among = signal_from_array(noise(3), ["P3-CS2", "01-CS2", "02-CS2"], 128)
    assert eeg_channels(among) == ("P3-CS2", "O1-CS2", "O2-CS2")
    assert montage(signal_from_array(noise(2), ["Cz", "01"], 128), ["O1", "01"]).picks == (1,)
    numbered = signal_from_array(noise(3), ["EEG 01", "EEG 02", "EEG 03"], 128)
    assert montage(numbered, ["O1", "O2", "EEG 03"]).picks == (0, 1, 2)
    with pytest.raises(DataError, match="lacks the channels O1"):
        montage(numbered, ["O1"])


@pytest.mark.parametrize(
    ("electrodes", "others"),
    [
        (EPOC, ["COUNTER", "INTERPOLATED", "RAW_CQ", "GYROX", "SYNC", *(f"CQ_{name}" for name in EPOC)]),
        (INSIGHT, ["EEG.Counter", "EEG.RawCq", "EEG.MarkerHardware", *(f"EQ.{name}" for name in INSIGHT)]),
        (INSIGHT, [*(f"Q_{name}" for name in INSIGHT), "Light"]),
        (FOUR, [f"{name}-Impedance" for name in FOUR]),
        (FOUR, ["EEG A2-A1", "EEG 23A-23R", "EEG 24A-24R"]),
        (FOUR, ["M1-M2", "EXG5", "EEG 26-REF"]),
        ([f"EEG {number}" for number in range(1, 5)], ["Validation Indicator", "Battery Level", "Light"]),
    ],
)
def test_only_scalp_eeg_is_taken_and_the_rest_can_be_named(electrodes, others):
    signal = signal_from_array(noise(len(electrodes) + len(others)), [*electrodes, *others], 128)
    assert eeg_channels(signal) == tuple(electrodes)
    assert montage(signal, others).picks == tuple(range(len(electrodes), len(signal.channels)))


@pytest.mark.parametrize("electrodes", [EPOC, INSIGHT])
@pytest.mark.parametrize("layout", ["TestBench", "EmotivPRO", "emokit"])
def test_emotiv_exports_are_read(tmp_path, electrodes, layout):
    data = noise(len(electrodes))
    rows = np.column_stack([np.arange(256) % 129, data.T, np.full(data.T.shape, 4)])
    if layout == "TestBench":
        labels = " ".join(["COUNTER", *electrodes, *(f"CQ_{name}" for name in electrodes)])
        above = f"title:a, recorded:01.01.20, sampling:128, subject:x, labels:{labels}, chan:9, units:emotiv\n"
    elif layout == "EmotivPRO":
        names = ["EEG.Counter", *(f"{kind}.{name}" for kind in ("EEG", "CQ") for name in electrodes)]
        above = "title:a, headset type:EPOCX, sampling rate:eeg_128;mot_32, samples:256\n" + ",".join(names) + "\n"
    else:
        above = (
            ",".join(["Counter", *(f"{name} {kind}" for kind in ("Value", "Quality") for name in electrodes)]) + "\n"
        )
    signal = open_signal(write_text(tmp_path / "a.csv", above, rows), TEXT if layout == "emokit" else ReadHints())
    assert signal.sfreq == 128
    assert_holds(signal, electrodes, data)


@pytest.mark.parametrize("count", [4, 8, 16])
@pytest.mark.parametrize("times", [[], ["00:00:01.000"], ["00:00:01.000", 1557936889064]])
def test_old_openbci_files_do_not_state_their_channels(tmp_path, count, times):
    data = noise(count)
    rows = [[index, *row, 0, 0, 0, *times] for index, row in enumerate(data.T)]
    signal = open_signal(write_text(tmp_path / "a.txt", "%OpenBCI Raw EEG Data\n%Sample Rate = 250.0 Hz\n", rows, ", "))
    assert signal.sfreq == 250
    assert_holds(signal, [f"EXG Channel {number}" for number in range(count)], data)


@pytest.mark.parametrize(("unit", "factor"), [("\u03bcV", 1), ("uv", 1), ("microvolt", 1), ("mv", 1000), ("mV", 1000)])
def test_brainvision_units_in_any_spelling(tmp_path, unit, factor):
    path = save_as("brainvision", tmp_path / "a", noise() / factor, FOUR, 128)
    path.write_text(path.read_text("utf-8").replace("\u00b5V", unit), "utf-8")
    assert_holds(open_signal(path), FOUR, noise())


@pytest.mark.parametrize(("point", "named"), [(".", True), (",", False)])
def test_brainvision_text_with_a_channel_to_a_row(tmp_path, point, named):
    fields = "DataFile=a.dat\nMarkerFile=a.vmrk\nDataFormat=ASCII\nDataOrientation=VECTORIZED\nNumberOfChannels=4\n"
    fields += f"DataPoints=256\nSamplingInterval=7812.5\nDecimalSymbol={point}\nSkipColumns={int(named)}\n"
    (tmp_path / "a.vhdr").write_text(fields + "".join(f"Ch{at}={name},,0.5,uV\n" for at, name in enumerate(FOUR, 1)))
    (tmp_path / "a.vmrk").write_text("Mk1=New Segment,,1,1,0\nMk2=New Segment,,129,1,0\n")
    rows = [[name, *row] if named else row for name, row in zip(FOUR, noise() * 2, strict=True)]
    text = write_text(tmp_path / "a.dat", "", rows, " ").read_text().replace(".", point)
    (tmp_path / "a.dat").write_text(text)
    signal = open_signal(tmp_path / "a.vhdr")
    assert signal.runs == ((0, 0), (128, 1))
    assert_holds(signal, FOUR, noise())
    (tmp_path / "a.dat").write_text(text[:-40])
    with pytest.raises(DataError, match="truncated"):
        open_signal(tmp_path / "a.vhdr")


@pytest.mark.parametrize("format", sorted(set(FORMATS) - {"npy"}))
def test_a_wrong_header_is_overruled_only_on_purpose(tmp_path, format):
    path = save_as(format, tmp_path / "a", noise(5) / 1000, ["w", "x", "y", "z", "ECG"], 64)
    stated = 1e6 if format == "fif" else 1
    hints = ReadHints(unit="mV", channel_names=FOUR, sfreq=128)
    assert len(open_signal(path, hints).problems) == 3
    signal = open_signal(path, ReadHints(**hints.model_dump() | {"overrule": "unit,channel-names,sfreq"}))
    assert (signal.sfreq, signal.problems, eeg_channels(signal)) == (128, (), FOUR)
    np.testing.assert_allclose(eeg_of(signal) * stated, noise(5)[:4], atol=0.02)
    np.testing.assert_allclose(signal.read([4], 0, 256) * 1000, noise(5)[4:], atol=0.02)


def test_an_edf_that_counts_no_records_is_read_whole(tmp_path):
    path = save_as("edf", tmp_path / "a", noise(), FOUR, 128)
    path.write_bytes(path.read_bytes()[:236] + b"0       " + path.read_bytes()[244:])
    assert_holds(signal := open_signal(path), FOUR, noise())
    assert "counts no records" in signal.problems[0]


EPOCHS = noise(4, 3 * 128).reshape(4, 3, 128).transpose(1, 0, 2)


@pytest.mark.parametrize("format", ["set", "fdt", "fif", "npz", "mat", "npy"])
def test_epochs_are_segments_with_their_labels(tmp_path, format):
    labels, path = ["left", "right", "left"], tmp_path / f"a.{format}"
    events = np.array([[32, 0, 1], [160, 0, 2], [288, 0, 1]])
    info = mne.create_info(list(FOUR), 128, "eeg")
    epochs = mne.EpochsArray(EPOCHS * 1e-6, info, events, -0.25, {"left": 1, "right": 2}, verbose="error")
    if format == "fif":
        epochs.save(path, verbose="error")
    elif format in ("set", "fdt"):
        epochs.export(path := path.with_suffix(".set"), verbose="error")
    elif format == "npz":
        np.savez(path, X=EPOCHS, y=labels)
    elif format == "mat":
        savemat(path, {"data": EPOCHS.transpose(1, 2, 0), "labels": (labels := np.array([1.0, 2, 1]))})
        labels = ["1", "2", "1"]
    else:
        np.save(path, EPOCHS.transpose(0, 2, 1))
        np.save(tmp_path / "a_labels.npy", labels)
    if format == "fdt":
        fields = {name: value for name, value in loadmat(path).items() if not name.startswith("__")}
        savemat(path, fields | {"data": "a.fdt"}, appendmat=False)
        EPOCHS.transpose(0, 2, 1).astype("<f4").tofile(tmp_path / "a.fdt")
    signal = open_signal(path, ARRAY)
    assert_holds(signal, FOUR, np.concatenate(EPOCHS, axis=1))
    assert signal.runs == ((0, 0), (128, 1), (256, 2))
    assert [(one.start_seconds, one.stop_seconds, one.label) for one in signal.annotations] == list(
        zip([0, 1, 2], [1, 2, 3], labels, strict=True)
    )


def test_the_axes_of_many_short_epochs_are_asked_for(tmp_path):
    np.save(tmp_path / "a.npy", noise(4 * 40, 32).reshape(40, 4, 32))
    with pytest.raises(DataError, match="epochs_by_channels_by_samples or samples_by_channels_by_epochs"):
        open_signal(tmp_path / "a.npy", ARRAY)
    told = ARRAY.model_copy(update={"orientation": "epochs_by_channels_by_samples"})
    assert len(open_signal(tmp_path / "a.npy", told).runs) == 40


@pytest.mark.parametrize(("orientation", "order"), [("channels_by_samples", "C"), ("samples_by_channels", "F")])
def test_channels_in_one_column(tmp_path, orientation, order):
    path = write_text(tmp_path / "a.eea", "", noise().ravel(order)[:, None])
    with pytest.raises(MissingHint, match="channels one after another"):
        open_signal(path, ARRAY)
    assert_holds(open_signal(path, ARRAY.model_copy(update={"orientation": orientation})), FOUR, noise())


NUMBERED = [[row + 1, *values] for row, values in enumerate(noise().T)]
TIMED = [[row / 128, *values] for row, values in enumerate(noise().T)]
MARKED = [[*values, "go" if row == 250 else ""] for row, values in enumerate(noise().T)]


@pytest.mark.parametrize(
    ("above", "rows", "delimiter"),
    [
        ('"","Fp1","Fp2","C3","C4"\n', [[f'"{row[0]}"', *row[1:]] for row in NUMBERED], ","),
        ('"Fp1" "Fp2" "C3" "C4"\n', [[f'"{row[0]}"', *row[1:]] for row in NUMBERED], " "),
        (",0,1,2,3\n", NUMBERED, ","),
        ("", [[name, *row] for name, row in zip(FOUR, noise(), strict=True)], "\t"),
        ("Fp1,Fp2,C3,C4,note\n", MARKED, ","),
        ("time,Fp1,Fp2,C3,C4\n", TIMED[::-1], ","),
    ],
    ids=["write.csv", "write.table", "pandas", "a channel to a row", "a late marker", "newest first"],
)
def test_tables_as_other_programs_save_them(tmp_path, above, rows, delimiter):
    assert_holds(open_signal(write_text(tmp_path / "a.txt", above, rows, delimiter), ARRAY), FOUR, noise())


@pytest.mark.parametrize("blank", [0, 100, 255])
def test_one_blank_time_does_not_hide_the_rate(tmp_path, blank):
    rows = [["" if at == blank else row[0], *row[1:]] for at, row in enumerate(TIMED)]
    signal = open_signal(write_text(tmp_path / "a.csv", "time,Fp1,Fp2,C3,C4\n", rows), ReadHints(unit="uV"))
    assert (signal.sfreq, signal.samples, signal.runs) == (128, 256, ((0, 0),))


def test_a_column_of_trials_breaks_a_table(tmp_path):
    rows = [[at // 128, *values] for at, values in enumerate(noise().T)]
    assert open_signal(write_text(tmp_path / "a.csv", "trial,Fp1,Fp2,C3,C4\n", rows), TEXT).runs == ((0, 0), (128, 1))


@pytest.mark.parametrize("format", ["csv", "edf", "bdf"])
def test_gzipped_files_are_read(tmp_path, format):
    plain = save_as(format, tmp_path / "a", noise(), FOUR, 128)
    path = tmp_path / f"a.{format}.gz"
    path.write_bytes(gzip.compress(plain.read_bytes()))
    assert_holds(open_signal(path), FOUR, noise())
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(DataError, match="truncated"):
        open_signal(path)


@pytest.mark.parametrize("name", ["a.csv.gz", "a.edf.gz", "a.fif.gz", "a.npz", "a.mat"])
def test_what_unpacks_past_its_limit_is_refused(tmp_path, monkeypatch, name):
    monkeypatch.setattr(packed, "SMALL_BYTES", 2**16)
    path, zeros = tmp_path / name, np.zeros((4, 2**16))
    if name == "a.npz":
        np.savez_compressed(path, data=zeros)
    elif name == "a.mat":
        savemat(path, {"inside": {"data": zeros}}, do_compression=True)
    else:
        # A last small member makes the size that gzip states a lie.
        path.write_bytes(gzip.compress(b"0\n" * 2**20) + gzip.compress(b"0\n"))
    with pytest.raises(DataError, match="unpacks to more than its limit"):
        open_signal(path, ARRAY)


@pytest.mark.parametrize("name", ["a.zip", "a.edf"])
def test_an_archive_is_told_to_unpack(tmp_path, name):
    with zipfile.ZipFile(tmp_path / name, "w") as archive:
        archive.writestr("a.edf", "")
    with pytest.raises(DataError, match="Unpack it"):
        open_signal(tmp_path / name)


def test_positions_of_electrodes_and_bare_annotations_are_no_signal(tmp_path):
    rows = [[name, 0.1, 0.2, 0.3] for name in FOUR]
    with pytest.raises(DataError, match="positions of electrodes"):
        open_signal(write_text(tmp_path / "sub-1_electrodes.tsv", "name\tx\ty\tz\n", rows, "\t"), TEXT)
    edfio.Edf([], annotations=[edfio.EdfAnnotation(0, 30, "W")]).write(tmp_path / "a.edf")
    with pytest.raises(DataError, match="annotations and no signal"):
        open_signal(tmp_path / "a.edf")


@pytest.mark.linux("prlimit")
def test_a_file_that_unpacks_to_gigabytes_is_refused_within_a_cap_on_memory(tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"0\n" * 2**22) * 512)  # 4 GiB
    arguments = ["inspect", tmp_path / "a.csv.gz", "--sfreq", "128", "--unit", "uV"]
    command = ["prlimit", f"--data={2**30}", COMMAND, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
    assert done.returncode == 2 and "unpacks to more than its limit" in done.stdout + done.stderr
