import re
import shutil

import numpy as np
import pytest
from edfio import read_edf
from scipy.signal import periodogram

from datamodules.channels import montage
from datamodules.datasets.chbmit import BIPOLAR_CHANNELS
from datamodules.datasets.chbmit_summary import parse_summary
from datamodules.errors import DataError
from datamodules.readers import open_signal
from datamodules.records import ReadHints
from datamodules.simulation.chbmit import LABELS, write_chbmit

SEIZURES_BY_CASE = [7, 3, 7, 4, 5, 10, 3, 5, 4, 7, 3, 40, 12, 8, 20, 10, 3, 6, 3, 8, 4, 3, 7, 16]


def entry(name="chb01_03.edf", count=1, start=1, end=41):
    return (
        f"File Name: {name}\nNumber of Seizures in File: {count}\n"
        f"Seizure Start Time: {start} seconds\nSeizure End Time: {end} seconds\n"
    )


@pytest.fixture
def whole_database(real_data, tmp_path):
    """The real summaries and seizure sidecars, with an empty file for each recording."""
    for source in (real_data / "chbmit-metadata").glob("chb*/*"):
        (tmp_path / source.parent.name).mkdir(exist_ok=True)
        shutil.copyfile(source, tmp_path / source.parent.name / source.name)
    for name in (real_data / "chbmit-metadata/RECORDS").read_text().split():
        (tmp_path / name).touch()
    return tmp_path


def test_the_24_summaries_hold_198_seizures(real_data):
    cases = [parse_summary(path.read_text()) for path in sorted(real_data.glob("chbmit-metadata/*/*-summary.txt"))]
    events = [[seizure.event for seizures in case.values() for seizure in seizures] for case in cases]
    assert [len(case) for case in events] == SEIZURES_BY_CASE
    assert sum(event.stop_seconds - event.start_seconds for case in events for event in case) == 11_611
    assert sum(map(len, cases)) == 676
    assert sum(bool(seizures) for case in cases for seizures in case.values()) == 141


def test_the_whole_database_is_686_files_of_23_people(dataset, whole_database):
    recordings = {r.path.name: r for r in dataset("chbmit", whole_database).recordings()}
    assert (len(recordings), len({r.subject for r in recordings.values()})) == (686, 23)
    assert sum(len(r.events) for r in recordings.values()) == 198
    assert (recordings["chb21_19.edf"].subject, recordings["chb17b_63.edf"].subject) == ("chb01", "chb17")
    counts = {"chb02_16+.edf": 1, "chb07_18.edf": 0, "chb07_19.edf": 1, "chb09_08.edf": 2, "chb24_02.edf": 0}
    assert {name: len(recordings[name].events) for name in counts} == counts
    assert len(dataset("chbmit", whole_database, unlisted_files="leave_out").recordings()) == 676


def test_a_partial_download_says_what_it_lacks(dataset, whole_database):
    (whole_database / "chb01/chb01_03.edf").unlink()
    (whole_database / "chb24/chb24-summary.txt").unlink()
    module = dataset("chbmit", whole_database, cases=["chb01", "chb24"])
    assert {recording.subject for recording in module.recordings()} == {"chb01"}
    assert re.search(r"22 file\(s\) that no summary lists.*1 seizure\(s\).*chb01_03", " ".join(module.notes))


@pytest.mark.parametrize("case", ["chb12", "chb13", "chb15", "chb17", "chb18", "chb19"])
def test_each_real_montage_gives_the_18_channels(real_data, tmp_path, write_edf, case):
    text = (real_data / f"chbmit-metadata/{case}/{case}-summary.txt").read_text()
    for number, block in enumerate(re.findall(r"(?:Channel \d+:.*\n)+", text)):
        labels = [line.partition(":")[2].strip() for line in block.splitlines()]
        signal = open_signal(write_edf(tmp_path / f"{number}.edf", seconds=1, channels=labels), ReadHints())
        assert montage(signal, BIPOLAR_CHANNELS).missing == ()


def test_the_real_excerpts_are_listed_and_read(dataset, real_data, tmp_path):
    shutil.copytree(real_data / "chbmit-excerpts", tmp_path / "chb01", copy_function=shutil.copyfile).chmod(0o755)
    summary = "File Name: chb01_03_NonSeizure.edf\nNumber of Seizures in File: 0\n" + entry("chb01_03_Seizure.edf")
    (tmp_path / "chb01/chb01-summary.txt").write_text(summary)
    calm, seizing = dataset("chbmit", tmp_path).recordings()
    assert (calm.events, seizing.events[0].start_seconds, seizing.events[0].stop_seconds) == ((), 1, 41)
    deviations = []
    for recording in (calm, seizing):
        signal = open_signal(recording.path, recording.hints)
        assert (signal.sfreq, signal.samples, len(signal.channels)) == (256, 41 * 256, 23)
        assert signal.channels[:14] == LABELS[:14]
        deviations.append(signal.read(montage(signal, BIPOLAR_CHANNELS).picks, 0, signal.samples).std())
    assert deviations[1] > 1.5 * deviations[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (entry(start=8, end=2), "line 3: .*before it starts"),
        (entry(start=5, end=50), "line 3: .*outside chb01_03.edf"),
        (entry(count=2), "line 1: .*gives 2"),
        (entry(start="soon"), "line 3: cannot read"),
        (entry(name="../x.edf"), "line 1: .*names no EDF file"),
        (entry() + entry(), "line 5: .*twice"),
        (entry().partition("\n")[2], "line 1: .*name no file"),
    ],
)
def test_a_bad_summary_is_refused_with_file_and_line(dataset, tmp_path, write_edf, text, message):
    write_edf(tmp_path / "chb01/chb01_03.edf", seconds=41)
    (tmp_path / "chb01/chb01-summary.txt").write_text(text)
    with pytest.raises(DataError, match=f"chb01-summary.txt, {message}"):
        dataset("chbmit", tmp_path).recordings()


def test_simulated_seizures_are_listed_and_one_threshold_finds_them_in_everyone(dataset, tmp_path):
    planted = write_chbmit(str(tmp_path), 4, 240 / 3600, seed=1, file_seconds=120, seizure_free_patient=True)
    assert {r.path: r.events for r in dataset("chbmit", tmp_path).recordings()} == planted
    assert [len(events) for events in planted.values()] == [1] * 6 + [0] * 2
    assert [tmp_path / name for name in (tmp_path / "RECORDS").read_text().split()] == list(planted)
    inside, outside = [], []
    for path, events in planted.items():
        edf = read_edf(path)
        assert edf.labels == LABELS
        _, density = periodogram(np.array([signal.data for signal in edf.signals]).reshape(23, 120, 256), 256)
        for second, power in enumerate(density[..., 2:8].sum(-1).mean(0)):
            (inside if any(e.start_seconds <= second < e.stop_seconds for e in events) else outside).append(power)
    assert min(inside) > max(outside)
    with pytest.raises(DataError, match="not empty"):
        write_chbmit(tmp_path, 1, 1)


def test_a_hard_database_has_plain_seizures_and_ones_lost_in_the_background(tmp_path):
    ((file, events),) = write_chbmit(tmp_path, 1, 1 / 3, file_seconds=1200, seizures_per_file=40, hard=True).items()
    row = read_edf(file).signals[0].data
    usual = np.median(row.reshape(-1, 256).std(1))
    ratios = [row[round(e.start_seconds * 256) : round(e.stop_seconds * 256)].std() / usual for e in events]
    assert min(ratios) < 1.2 and max(ratios) > 2
