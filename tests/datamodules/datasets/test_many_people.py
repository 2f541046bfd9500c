"""Many people in one table, held to what pandas wrote."""

import numpy as np
import pandas as pd
import pytest

from datamodules.cohort.survey import survey
from datamodules.errors import DataError
from datamodules.preparation import cache
from datamodules.preparation.conditioning import Conditioning
from datamodules.preparation.pipeline import Pipeline, Windowing
from datamodules.readers import open_signal, stacked, text

NAMES = ["Fz", "Cz", "Pz"]
PEOPLE = {"007": "ill", "7b": "ill", "8": "well", "10": "well"}
DATA = dict(zip(PEOPLE, np.random.default_rng(0).normal(0, 20, (4, 3, 128)).round(2), strict=True))
HINTS = {"sfreq": 64, "unit": "uV"}


def wide():
    """Two trials of a second for each person."""
    steps = {"trial": np.arange(128) // 64, "sample": np.arange(128) % 64}
    return pd.concat(
        pd.DataFrame(dict(zip(NAMES, DATA[person], strict=True)) | steps | {"Class": label, "ID": person, "Age": age})
        for age, (person, label) in enumerate(PEOPLE.items(), 30)
    ).reset_index(drop=True)


def long():
    return wide().melt(["ID", "Class", "Age", "trial", "sample"], var_name="electrode")


def assert_reads_right(module):
    recordings = module.recordings()
    assert {one.subject: one.label for one in recordings} == PEOPLE and len(recordings) == 4
    for one in recordings:
        signal = open_signal(one.path, one.hints.over(module.settings))
        assert signal.runs == ((0, 0), (64, 1)) and one.traits["age"] == str(30 + list(PEOPLE).index(one.subject))
        picks = [signal.channels.index(name) for name in NAMES]
        np.testing.assert_allclose(signal.read(picks, 0, signal.samples), DATA[one.subject], rtol=1e-6)


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    monkeypatch.setattr(text, "_FIRST_BLOCK_BYTES", 3001)
    monkeypatch.setattr(text, "_BLOCK_BYTES", 5003)


@pytest.mark.parametrize("shape", [wide, long])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.csv", {}),
        ("a.csv.gz", {"index": False, "quoting": 1}),
        ("a.csv", {"sep": ";", "decimal": ",", "lineterminator": "\r\n"}),
        ("a.txt", {"sep": "\t", "encoding": "utf-16"}),
    ],
)
def test_each_person_gets_their_own_samples(dataset, tmp_path, shape, name, options):
    shape().to_csv(tmp_path / name, **options)
    assert_reads_right(dataset("table", tmp_path / name, **HINTS))


def test_long_rows_may_come_in_any_order_and_under_any_names(dataset, tmp_path):
    table = long().sample(frac=1, random_state=0).sort_values("trial", kind="stable")
    table.rename(columns={"ID": "who", "Class": "what", "electrode": "where", "value": "x"}).to_csv(tmp_path / "a.csv")
    with pytest.raises(DataError, match="--subject-column: who, what"):
        dataset("table", tmp_path / "a.csv", **HINTS).recordings()
    named = {"subject_column": "who", "label_column": "what", "value_column": "x"}
    assert_reads_right(dataset("table", tmp_path / "a.csv", **HINTS, **named))


def test_a_count_that_starts_again_is_another_trial(dataset, tmp_path):
    long().drop(columns="trial").to_csv(tmp_path / "a.csv")
    assert_reads_right(dataset("table", tmp_path / "a.csv", **HINTS))


def test_files_may_be_many_or_joined_with_their_headers(dataset, tmp_path):
    (tmp_path / "many").mkdir()
    for label, rows in wide().groupby("Class"):
        rows.to_csv(tmp_path / "many" / f"{label}.csv", index=False)
        rows.to_csv(tmp_path / "joined.csv", index=False, mode="a")
    assert_reads_right(dataset("table", tmp_path / "many", **HINTS))
    assert_reads_right(dataset("table", tmp_path / "joined.csv", **HINTS))


def test_a_table_of_people_is_not_one_recording_and_a_damaged_one_is_refused(dataset, tmp_path):
    path = tmp_path / "a.csv"
    wide().to_csv(path, index=False)
    with pytest.raises(DataError, match=r"holds 4 subjects.*--subject-column 'ID'"):
        open_signal(path)
    path.write_text(path.read_text()[:-12])
    with pytest.raises(DataError, match="line 513: ID is blank"):
        dataset("table", path, **HINTS).recordings()
    long().drop(columns="sample")[:-5].to_csv(path)
    module = dataset("table", path, **HINTS)
    assert "cannot be lined up" in survey(module.recordings(), module.settings, seconds=1).faults()[0]


def test_a_table_is_parsed_once_and_its_people_are_not_copies(dataset, tmp_path):
    wide().to_csv(tmp_path / "a.csv")
    module = dataset("table", tmp_path / "a.csv", **HINTS)
    stacked._parsed.cache_clear()
    cohort = survey(module.recordings(), module.settings, seconds=1, cache=tmp_path / "cache").cohort()
    assert stacked._parsed.cache_info().misses == 1
    assert [checked.person for checked in cohort.recordings] == list(PEOPLE) and cohort.channels == tuple(NAMES)

    stacked._parsed.cache_clear()
    conditioning = Conditioning(channels=NAMES, sfreq=64)
    pipeline = Pipeline(conditioning=conditioning, windowing=Windowing(window_seconds=1), feature={"kind": "raw"})
    entries = cache.prepare(tmp_path / "cache", [(one.recording, one.digest) for one in cohort.recordings], pipeline)
    assert stacked._parsed.cache_info().misses == 0
    assert len({np.load(entry.parts[0]).tobytes() for entry in entries}) == 4


def test_one_cell_typed_otherwise_cuts_no_row_out(dataset, tmp_path):
    table = long()
    table.loc[5, "electrode"] = "FZ"
    table.to_csv(tmp_path / "a.csv")
    assert_reads_right(dataset("table", tmp_path / "a.csv", **HINTS))
    table.loc[5, "Class"] = "Ill."
    table.to_csv(tmp_path / "b.csv")
    with pytest.raises(DataError, match=r"rows of 007 spell one label as 'ill' and as 'Ill\.'"):
        dataset("table", tmp_path / "b.csv", **HINTS).recordings()
