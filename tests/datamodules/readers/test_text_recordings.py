import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from datamodules.errors import DataError
from datamodules.readers import files_of, open_signal
from datamodules.readers.hints import MissingHint
from datamodules.records import ReadHints

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=120)
TWO = {"sfreq": 100, "unit": "uV", "channel_names": ("Fz", "Cz")}


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "recording.txt"

    def opened(text, saved_as="utf-8", **hints):
        path.write_bytes(text.encode(saved_as))
        return open_signal(path, ReadHints(**hints))

    return opened


def everything(signal):
    return signal.read(range(len(signal.channels)), 0, signal.samples)


@seeded
@given(
    rows=st.lists(st.tuples(*[st.integers(-(10**6), 10**6)] * 2), min_size=4, max_size=12),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    has_header=st.booleans(),
    has_time=st.booleans(),
    above=st.sampled_from(["", "# exported, by a tool\n", "Resting\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    newline=st.sampled_from(["\n", "\r\n"]),
)
def test_a_recording_reads_the_same_however_it_was_saved(
    opened, rows, marks, has_header, has_time, above, encoding, newline
):
    delimiter, point = marks
    table = [[f"{value / 100:.2f}".replace(".", point) for value in (at, *row)] for at, row in enumerate(rows)]
    lines = [delimiter.join(row[not has_time :]) for row in [["Time", "Fz", "Cz"]] * has_header + table]
    signal = opened((above + "\n".join(lines) + "\n").replace("\n", newline), encoding, **TWO)
    assert (signal.channels, signal.sfreq, signal.runs) == (("Fz", "Cz"), 100, ((0, 0),))
    np.testing.assert_allclose(everything(signal), np.array(rows).T / 100, rtol=1e-6)


@seeded
@given(st.text('01.,;\t \n"-tFz#', max_size=40))
def test_any_text_gives_a_signal_or_a_refusal_that_explains(opened, text):
    try:
        signal = opened(text, **TWO)
    except DataError as error:
        assert "recording.txt" in str(error) and "Error" not in str(error)
    else:
        assert everything(signal).shape == (len(signal.channels), signal.samples)


@pytest.mark.parametrize(
    "text",
    [
        "time (s),Fz (mV),Cz [µV]\n0,1,2\n0.004,3,4\n0.008,5,6\n",
        "time,Fz,Cz\nms,mV,uV\n0,1,2\n4,3,4\n8,5,6\n",
        "# Sampling rate: 250 Hz\n# unit: uV\n,Fz,Cz,state\n0,1000,2,rest\n1,3000,4,rest\n2,5000,6,rest\n",
        "Timestamp,Fz_mV,Cz_uV\n12:00:00.000,1,2\n12:00:00.004,3,4\n12:00:00.008,5,6\n",
    ],
)
def test_what_the_text_states_comes_before_hints(opened, text):
    for hints in ({}, {"sfreq": 100, "unit": "V", "channel_names": ("O1", "O2")}):
        signal = opened(text, **hints)
        assert (signal.channels, signal.sfreq) == (("Fz", "Cz"), 250)
        assert everything(signal).tolist() == [[1000, 3000, 5000], [2, 4, 6]]


def test_rounded_times_give_the_rate_and_the_gaps(opened):
    times = np.r_[np.arange(512), 1024 + np.arange(512)] / 256
    signal = opened("time,Fz\n" + "".join(f"{time:.3f},1\n" for time in times), unit="uV")
    assert (signal.sfreq, signal.runs) == (256, ((0, 0), (512, 4)))


def test_times_that_may_be_a_count_give_no_rate(opened):
    with pytest.raises(MissingHint) as refusal:
        opened("time,Fz\n0,1\n1,2\n2,3\n")
    assert refusal.value.missing == ("sfreq", "unit")


def test_blank_cells_are_missing_values(opened):
    signal = opened("n/a,2\n3,\n,\n5,inf\n", **TWO)
    np.testing.assert_array_equal(everything(signal), [[np.nan, 3, np.nan, 5], [2, np.nan, np.nan, np.nan]])


@pytest.mark.parametrize("text", ["1.5\t2.5\t3.5\t", "1,5\n2,5\n3,5\n", "Jane Roe\n1.5\n2.5\n3.5"])
def test_one_row_or_one_column_is_one_channel(opened, text):
    signal = opened(text, sfreq=100, unit="uV", channel_names=["Fz"])
    assert (signal.channels, everything(signal).tolist()) == (("Fz",), [[1.5, 2.5, 3.5]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Fz,Cz\n1.5,2\n3.5,4\n5", "line 4.*truncated"),
        ("Fz,Cz\n1.5,2\n3.5,4,7\n5.5,6\n", "line 3 has 3 cell"),
        ("Fz,Cz\n1.5,2\n#DIV/0!,3.5\n", "line 3.*not a number"),
        ("Fz,Cz\nabout 1.5,-2.5\n3.5,4\n", "line 2.*not a number"),
        ("Fz;Cz\n1,234;2,345\n3,456;4,567\n", "data.decimal"),
        ("1,5\n2,5\n3,5\n", "one number or two channels"),
        ("Fz,Cz\n", "no rows of numbers"),
        ("time,Alpha_Fz\n0,1.5\n1,2.5\n", "band powers"),
    ],
)
def test_a_broken_or_ambiguous_recording_is_refused(opened, text, message):
    with pytest.raises(DataError, match=message):
        opened(text, sfreq=100, unit="uV")


def test_a_muse_export_gives_its_raw_channels_without_the_rows_for_blinks(opened):
    rows = [f"2024-01-01 10:00:{(at // 12 * 12) / 256:06.3f},0.5,{at},800.5," for at in range(1200)]
    rows.insert(6, "2024-01-01 10:00:00.000,,,,/muse/elements/blink")
    signal = opened("TimeStamp,Delta_TP9,RAW_TP9,RAW_AF7,Elements\n" + "\n".join(rows))
    assert (signal.channels, signal.sfreq, signal.runs) == (("RAW_TP9", "RAW_AF7"), 256, ((0, 0),))
    assert everything(signal)[0].tolist() == list(range(1200))


def test_an_old_openbci_file_takes_electrode_names_from_the_hint(opened):
    text = "%OpenBCI Raw EEG Data\n%Number of channels = 2\n%Sample Rate = 200.0 Hz\n"
    signal = opened(text + "0, 1.5, 2.5, 0.0, 12:00:53.329\n1, 3.5, 4.5, 0.0, 12:00:53.334\n", **TWO)
    assert (signal.channels, signal.sfreq) == (("Fz", "Cz"), 200)
    assert everything(signal).tolist() == [[1.5, 3.5], [2.5, 4.5]]


def test_a_folder_has_a_file_for_each_channel(tmp_path):
    for name, text in {"T3": "1,5\r\n2,5\r\n", "Cz": "3\n4\n", "F1": "5\n", "README": "words"}.items():
        (tmp_path / f"{name}.txt").write_text(text)
    hints = ReadHints(sfreq=128, unit="mV", channel_names=("T7", "cz"))
    signal = open_signal(tmp_path, hints)
    assert (signal.channels, everything(signal).tolist()) == (("T3", "Cz"), [[1500, 2500], [3000, 4000]])
    assert [file.stem for file in files_of(tmp_path)] == ["Cz", "F1", "T3"]
    with pytest.raises(DataError, match=r"F1\.txt has 1 samples"):
        open_signal(tmp_path, ReadHints(sfreq=128, unit="uV"))
    with pytest.raises(DataError, match="no file for the channel O1"):
        open_signal(tmp_path, ReadHints(channel_names=("O1",)))
