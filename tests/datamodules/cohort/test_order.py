from datetime import UTC, datetime

import mne
import numpy as np
import pytest

from datamodules.cohort.folds import TEST, Splitter, ValidationSettings
from datamodules.cohort.survey import survey
from datamodules.errors import DataError
from datamodules.records import Recording
from datamodules.settings import DataSettings

NAMES = ["s1", "s10", "S2", "s3"]


def cohort_of(folder, names=NAMES, days=None, order=None, **traits):
    recordings = []
    for at, name in enumerate(names):
        signal = np.random.default_rng(at).normal(0, 1e-5, (2, 128))
        raw = mne.io.RawArray(signal, mne.create_info(["C3", "C4"], 64, "eeg"), verbose="error")
        if days:
            raw.set_meas_date(datetime(2019, 3, days[at], 9 + at, tzinfo=UTC))
        raw.save(folder / f"{name}_raw.fif", verbose="error")
        own = {column: cells[at] for column, cells in traits.items()}
        recordings.append(Recording(path=folder / f"{name}_raw.fif", subject=name, label="ab"[at % 2], traits=own))
    return survey(recordings, DataSettings(dataset="files", path=folder, order=order), seconds=1).cohort()


DATES = ["2020-05-04", "2020-01-09", "2021-01-01", "2020-02-01"]


@pytest.mark.parametrize(
    ("given", "source", "people"),
    [
        ({}, "natural order", ["s1", "S2", "s3", "s10"]),
        ({"days": [1, 1, 1, 1]}, "natural order", ["s1", "S2", "s3", "s10"]),
        ({"days": [9, 7, 5, 6]}, "start times", ["S2", "s3", "s10", "s1"]),
        ({"days": [9, 7, 5, 6], "eeg_date": DATES}, "column eeg_date", ["s10", "s3", "s1", "S2"]),
        ({"acq_time": [f"{date}T10:00:00" for date in DATES]}, "column acq_time", ["s10", "s3", "s1", "S2"]),
        ({"birth_date": DATES}, "natural order", ["s1", "S2", "s3", "s10"]),
        ({"date": DATES, "run": ["4", "3", "20", "1"], "order": "Run"}, "column run", ["s3", "s10", "s1", "S2"]),
        ({"date": ["13/02/2020", "01/03/2020", "02/01/2020", "5/1/2020"]}, "date", ["S2", "s3", "s1", "s10"]),
        ({"date": ["02/13/2020", "03/01/2020", "01/02/2020", "1/5/2020"]}, "date", ["S2", "s3", "s1", "s10"]),
        ({"date": ["43874", "43891", "43832", "43835.5"]}, "column date", ["S2", "s3", "s1", "s10"]),
        ({"date": ["20200213", "20200301", "20200102", "20200105"]}, "date", ["S2", "s3", "s1", "s10"]),
    ],
)
def test_the_order_comes_from_the_best_source_that_there_is(tmp_path, given, source, people):
    cohort = cohort_of(tmp_path, **given)
    assert source in cohort.order.source
    assert list(cohort.people_in_order) == people


def test_no_date_is_stored(tmp_path):
    cohort = cohort_of(tmp_path, days=[9, 7, 5, 6], date=DATES, birth_date=["1951-01-02"] * 4)
    stored = cohort.model_dump_json(exclude={"recordings": {"__all__": {"digest": True, "recording": {"path"}}}})
    assert not any(year in stored for year in ("2019-", "2020-", "2021-", "1951-"))
    assert [checked.recording.traits["date"] for checked in cohort.recordings] == ["3", "1", "4", "2"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"order": "dat", "date": DATES}, "no column dat.*date"),
        ({"order": "run", "run": ["1", "2", "first", "3"]}, "run of S2"),
        ({"order": "date", "date": [*DATES[:3], "soon"]}, "date of s3.* is not a date"),
        ({"order": "date", "date": ["01/02/2020", "02/01/2020", "03/04/2020", "04/03/2020"]}, "days or months"),
    ],
)
def test_an_order_that_cannot_be_read_is_refused(tmp_path, given, message):
    with pytest.raises(DataError, match=message):
        cohort_of(tmp_path, **given)


def test_a_split_by_order_tests_consecutive_people_of_each_class_and_holds_out_the_latest(tmp_path):
    cohort = cohort_of(tmp_path, [f"s{at}" for at in range(16)])
    splitter = Splitter(cohort, ValidationSettings(split="order", folds=3, holdout=0.25), seed=0)
    tested = [sorted(int(name[1:]) for name in splitter.subjects(fold, TEST)) for fold in (0, 1, 2, "holdout")]
    assert tested == [[0, 1, 2, 3], [4, 5, 6, 7], [8, 9, 10, 11], [12, 13, 14, 15]]
    with pytest.raises(DataError, match="a split by order is not random"):
        Splitter(cohort, ValidationSettings(split="order", repeats=2), seed=0).check(inner=False)
