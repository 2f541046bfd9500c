import subprocess
import sys

import pytest

from datamodules.base import EEGDataModule
from datamodules.cohort.labels import relabel
from datamodules.datasets import DATASETS, dataset_class
from datamodules.errors import DataError
from datamodules.records import Event, Recording

REQUIRED = {"folder": {"pattern": "{label}/{subject}.edf"}, "joined": {"sources": [{"dataset": "bids", "path": "."}]}}


@pytest.mark.parametrize("name", sorted(DATASETS.keys() - {"simulated"}))
@pytest.mark.parametrize("folder", ["missing", "."])
def test_a_missing_or_empty_folder_is_refused_by_its_setting(dataset, tmp_path, name, folder):
    module = dataset(name, tmp_path / folder, **REQUIRED.get(name, {}))
    assert isinstance(module, EEGDataModule)
    with pytest.raises(DataError, match=r"^data\.\S*(path|pattern):"):
        module.recordings()


def test_an_unknown_dataset_gets_the_nearest_and_the_choices():
    with pytest.raises(DataError, match=r"Did you mean chbmit\?.*manifest, folder"):
        dataset_class("chb-mit")


def test_the_table_imports_no_heavy_library():
    code = "import sys, datamodules.datasets; print({'numpy', 'torch', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_labels_are_merged_swapped_and_left_out():
    recordings = [Recording(path=f"{label}.edf", subject=label, label=label) for label in "abcd"]
    assert [r.label for r in relabel(recordings, {"a": "b", "b": "a", "c": None})] == ["b", "a", "d"]
    with pytest.raises(DataError, match=r"data.labels: nothing is labelled 'A'.*a, b, c, d"):
        relabel(recordings, {"A": "x"})


def test_an_event_that_is_left_out_becomes_a_bad_stretch():
    focal, unsure = (Event(start_seconds=i, stop_seconds=i + 1, label=x) for i, x in enumerate(["focal", "unsure"]))
    recording = Recording(path="a.edf", subject="a", events=(focal, unsure))
    (result,) = relabel([recording], {"focal": "seizure", "unsure": None})
    assert result.events == (Event(start_seconds=0, stop_seconds=1, label="seizure"),)
    assert result.bad_stretches == (unsure,)
