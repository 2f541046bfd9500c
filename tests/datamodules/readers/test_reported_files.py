"""Files made after bug reports to other projects. Each test names its report on GitHub."""

import edfio
import numpy as np
import pytest

from datamodules.channels import eeg_channels
from datamodules.errors import DataError
from datamodules.readers import open_signal
from datamodules.records import ReadHints
from tests.datamodules.readers.test_awkward_files import FOUR, INSIGHT, assert_holds, noise, write_text
from tests.formats import save_as

DATA = noise(samples=512)
# Where each field of the signals' headers begins, in a file of four signals.
UNIT, PHYSICAL_MIN, PHYSICAL_MAX, DIGITAL_MIN, DIGITAL_MAX = (256 + 4 * offset for offset in (96, 104, 112, 120, 128))


def edf_with(folder, fields, names=FOUR):
    path = save_as("edf", folder / "a", DATA, names, 128)
    content = bytearray(path.read_bytes())
    for offset, text in fields.items():
        content[offset : offset + 8] = text.encode().ljust(8)
    path.write_bytes(content)
    return path


def brainvision_with(folder, *changes):
    path = save_as("brainvision", folder / "a", DATA, FOUR, 128)
    for old, new in changes:
        assert old in path.read_text("utf-8")
        path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    return path


def test_a_mangled_micro_sign(tmp_path):
    """mne-tools/mne-python#9186"""
    path = edf_with(tmp_path, {UNIT + 8 * signal: ".V" for signal in range(4)})
    with pytest.raises(DataError, match="--unit"):
        open_signal(path)
    assert_holds(open_signal(path, ReadHints(unit="uV")), FOUR, DATA)


def test_a_depth_electrode_named_like_one_on_the_scalp(tmp_path):
    """mne-tools/mne-python#5820"""
    signal = open_signal(edf_with(tmp_path, {}, ["EEG F1-Ref", "EEG C3-Ref", "EEG C4-Ref", "EEG F1-Ref"]))
    assert_holds(signal, ["F1", "C3", "C4"], DATA[:3])


def test_a_dummy_without_a_digital_range(tmp_path):
    """holgern/pyedflib#14"""
    signal = open_signal(edf_with(tmp_path, {DIGITAL_MIN: "0", DIGITAL_MAX: "0"}, ["-", *FOUR[1:]]))
    assert_holds(signal, FOUR[1:], DATA[1:])


def test_an_electrode_without_a_physical_range(tmp_path):
    """holgern/pyedflib#256"""
    signal = open_signal(edf_with(tmp_path, {PHYSICAL_MIN: "0", PHYSICAL_MAX: "0"}))
    assert_holds(signal, FOUR, DATA * [[0], [1], [1], [1]])  # The checks then name it as flat.


def test_a_start_time_with_colons_and_records_of_half_a_second(tmp_path):
    """holgern/pyedflib#82 and #179"""
    signal = open_signal(edf_with(tmp_path, {176: "12:30:00", 244: "0.5"}))
    assert signal.sfreq == 256
    assert_holds(signal, FOUR, DATA)


def test_annotations_outside_the_recording(tmp_path):
    """mne-tools/mne-python#6389"""
    signals = [edfio.EdfSignal(DATA[0], 128, label="Cz", physical_dimension="uV")]
    notes = [edfio.EdfAnnotation(-5, 1, "before"), edfio.EdfAnnotation(99, 1, "after")]
    edfio.Edf(signals, annotations=notes).write(tmp_path / "a.edf")
    assert_holds(open_signal(tmp_path / "a.edf"), ["Cz"], DATA[:1])


def test_brainvision_that_never_had_markers(tmp_path):
    """fieldtrip/fieldtrip#1248"""
    path = brainvision_with(tmp_path, ("MarkerFile=a.vmrk", ""))
    path.with_suffix(".vmrk").unlink()
    assert_holds(signal := open_signal(path), FOUR, DATA)
    assert signal.problems == ()


def test_brainvision_that_names_files_which_are_not_there(tmp_path):
    """fieldtrip/fieldtrip#1584"""
    path = brainvision_with(tmp_path, ("File=a.", "File=old_a."), ("=7812.5", "=7.812500e+03"))
    assert_holds(open_signal(path), FOUR, DATA)


def test_brainvision_markers_with_further_fields(tmp_path):
    """sccn/bva-io#11"""
    path = brainvision_with(tmp_path)
    with path.with_suffix(".vmrk").open("a") as markers:
        markers.write("Mk1=Pulse Artifact,R,129,1,0,0.5,x\n")
    assert [note.start_seconds for note in open_signal(path).annotations] == [1]


def test_brainvision_text_with_commas_between_its_columns(tmp_path):
    """mne-tools/mne-python#9795"""
    text_infos = "[ASCII Infos]\nDecimalSymbol=.\nSkipLines=0\nSkipColumns=0"
    path = brainvision_with(tmp_path, ("DataFormat=BINARY", "DataFormat=ASCII"), ("[Binary Infos]", text_infos))
    write_text(path.with_suffix(".eeg"), "", DATA.T * 10)
    assert_holds(open_signal(path), FOUR, DATA)


def test_an_emotiv_clock_of_whole_seconds_makes_no_gaps(tmp_path):
    """Emotiv/community-sdk#286"""
    data, count = noise(5, 1280), np.arange(1280)
    labels = " ".join(["COUNTER", *INSIGHT, "TIME_STAMP_s", "TIME_STAMP_ms"])
    rows = np.column_stack([count % 128, data.T, count // 128, count % 128 * 1000 // 128])
    signal = open_signal(
        write_text(tmp_path / "a.csv", f"title:a, sampling:128, labels:{labels}, units:emotiv\n", rows)
    )
    assert (signal.sfreq, signal.runs, signal.problems) == (128, ((0, 0),), ())
    assert_holds(signal, INSIGHT, data)


def test_a_muse_row_with_a_cell_too_many(tmp_path):
    """NeuroTechX/EEG-ExPy#205"""
    rows = [[1.6e9 + at / 256, *values, 0, *([1] if at == 12 else [])] for at, values in enumerate(DATA.T)]
    with pytest.raises(DataError, match=r"line 14 has 7 cell\(s\), but the table has 6"):
        open_signal(write_text(tmp_path / "a.csv", "timestamps,TP9,AF7,AF8,TP10,Right AUX\n", rows))


def test_timestamps_that_were_made_for_another_rate(tmp_path):
    """NeuroTechX/EEG-ExPy#131"""
    rows = [[1.6e12 + 4 * at, *values] for at, values in enumerate(DATA.T)]
    path = write_text(tmp_path / "a.csv", "timestamps,CP3,C3,F5,PO3\n", rows)
    assert "states 250 Hz" in open_signal(path, ReadHints(sfreq=256, unit="uV")).problems[0]
    assert open_signal(path, ReadHints(sfreq=256, unit="uV", overrule="sfreq")).sfreq == 256


def test_slow_columns_beside_the_raw_one(tmp_path):
    """gmierz/mindwave-lsl#2"""
    rows = [[value, *([at // 5, 40 + at // 9] if at % 128 == 0 else ["nan"] * 2)] for at, value in enumerate(DATA[0])]
    signal = open_signal(
        write_text(tmp_path / "a.csv", "rawEeg,attention,meditation\n", rows), ReadHints(sfreq=512, unit="uV")
    )
    assert eeg_channels(signal) == ("rawEeg",)
