from datetime import UTC, datetime

import mne
import numpy as np
import pytest

from datamodules.readers import start_time
from tests.datamodules.readers.test_vendor_formats import gdf, persyst
from tests.formats import save_as

START = datetime(2019, 3, 4, 9, 20, 11)


def saved(path, start, anonymise=False):
    info = mne.create_info(["C3", "C4"], 100, "eeg")
    raw = mne.io.RawArray(np.random.default_rng(0).normal(0, 1e-5, (2, 200)), info, verbose="error")
    raw.set_meas_date(start and start.replace(tzinfo=UTC))
    if anonymise:
        raw.anonymize(verbose="error")
    if path.suffix == ".fif":
        raw.save(path, overwrite=True, verbose="error")
    else:
        raw.export(path, overwrite=True, verbose="error")
    return path


@pytest.mark.parametrize("name", ["a.edf", "a.bdf", "a.vhdr", "a.fif"])
def test_a_date_that_mne_wrote_is_read_unless_it_was_anonymised(tmp_path, name):
    assert start_time(saved(tmp_path / name, START)) == START
    assert start_time(saved(tmp_path / name, START, anonymise=True)) is None
    assert start_time(saved(tmp_path / name, None)) is None


@pytest.mark.parametrize(
    ("stated", "is_real"),
    [
        (datetime(1999, 12, 31, 23, 59), True),
        (datetime(2015, 1, 1, 14, 30), True),
        (datetime(2015, 1, 1), False),
        (datetime(1985, 1, 1, 14, 30), False),
        (datetime(2076, 11, 6, 11, 42), False),
    ],
)
def test_placeholders_and_future_dates_are_no_dates(tmp_path, stated, is_real):
    assert start_time(saved(tmp_path / "a.edf", stated)) == (stated if is_real else None)


def test_makers_formats_give_their_dates_and_print_nothing(tmp_path, capsys):
    assert start_time(gdf(tmp_path)) == datetime(2020, 1, 1, 12)
    assert start_time(persyst(tmp_path)) == datetime(2020, 1, 1, 1)
    assert capsys.readouterr().out == ""


def test_a_file_without_a_readable_date_gives_none(tmp_path):
    assert start_time(save_as("csv", tmp_path / "a", np.ones((1, 10)), ["Cz"], 100)) is None
    for name in ("b.edf", "b.vhdr", "b.fif", "b.gdf"):
        assert start_time(tmp_path / name) is None
        (tmp_path / name).write_bytes(b"0" * 300)
        assert start_time(tmp_path / name) is None
