"""Every dataset under a Trainer that knows nothing of eegsweep."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import pytorch_lightning as pl
import torch

import datamodules
from datamodules import Recording, Simulated
from datamodules.datasets import DATASETS
from datamodules.errors import DataError
from datamodules.serving.batches import Consumer
from datamodules.simulation.chbmit import write_chbmit
from lightning_modules import Linear
from tests.formats import save_as

pytestmark = pytest.mark.filterwarnings("ignore::lightning_fabric.utilities.warnings.PossibleUserWarning")
SIMULATED = {"subjects": 12, "seconds": 8, "n_channels": 2}
PUBLISHED = ("adhd_children", "alzheimer_fsu", "bci2000_rest", "cued_artifacts")
PUBLISHED += ("moscow_schizophrenia", "mumtaz_depression")


@pytest.fixture(autouse=True)
def own_folders(tmp_path, monkeypatch):
    monkeypatch.setenv("EEGSWEEP_CACHE", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)


def write_bids(root):
    generator, rows = np.random.default_rng(0), ["participant_id\tgroup"]
    for number in range(12):
        folder = root / f"sub-{number:02}" / "eeg"
        folder.mkdir(parents=True)
        save_as("edf", folder / f"sub-{number:02}_task-rest_eeg", generator.normal(0, 20, (2, 1024)), ["C3", "C4"], 128)
        rows.append(f"sub-{number:02}\t{('control', 'patient')[number % 2]}")
    (root / "participants.tsv").write_text("\n".join(rows))
    (root / "dataset_description.json").write_text('{"Name": "made up", "BIDSVersion": "1.9.0"}')


def keywords_for(name, root, request):
    if name in PUBLISHED:
        return {"path": request.getfixturevalue("real_data") / name.replace("_", "-")}
    if name == "simulated":
        return {"path": root, **SIMULATED}
    if name == "joined":
        return {"path": root, "sources": [{"dataset": "simulated", "path": "first", **SIMULATED}]}
    if name == "chbmit":
        write_chbmit(root, 4, 0.05, file_seconds=180)
        return {"path": root}
    if name == "bids":
        write_bids(root)
        return {"path": root, "label_column": "group"}
    if name == "table":
        samples = pd.DataFrame(np.random.default_rng(0).normal(0, 20, (12 * 1024, 2)), columns=["C3", "C4"])
        samples.assign(id=samples.index // 1024, group=samples.index // 1024 % 2).to_csv("people.csv", index=False)
        return {"path": "people.csv", "subject_column": "id", "label_column": "group", "sfreq": 128, "unit": "uV"}
    simulated = Simulated(path=root, **SIMULATED)
    simulated.prepare_data()
    if name == "manifest":
        return {"path": root / "manifest.csv"}
    assert name == "folder", f"Add {name} to this test."
    for recording in simulated.recordings():
        recording.path.rename(root / f"{recording.label}_{recording.subject}.edf")
    return {"path": root, "pattern": "{label}_{subject}.edf"}


def thinned(dataset):
    """A few recordings of each label, as reading a whole published set takes a minute."""

    class Thinned(dataset):
        def recordings(self):
            listed = super().recordings()
            if dataset is datamodules.Bci2000Rest:  # It has controls only, to be joined with some patients.
                listed = [one.model_copy(update={"label": "ab"[at % 2]}) for at, one in enumerate(listed * 2)]
            first = {(one.subject, one.label): one for one in reversed(listed)}
            labels = sorted({label for _, label in first})
            return [one for label in labels for one in [one for one in first.values() if one.label == label][:6]]

    return Thinned


@pytest.mark.parametrize("name", DATASETS)
def test_a_dataset_serves_a_plain_trainer(name, tmp_path, request):
    dataset = getattr(datamodules, DATASETS[name].target.partition(":")[2])
    dataset = thinned(dataset) if name in PUBLISHED else dataset
    features = {"kind": "band_power", "bands": ["alpha", "beta"]}
    data = dataset(**keywords_for(name, tmp_path / "eeg", request), features=features, folds=2, fold=1)
    model = Linear(**data.shape)
    trainer = pl.Trainer(max_epochs=1, accelerator="cpu", logger=False, enable_progress_bar=False)
    trainer.fit(model, datamodule=data)
    (validated,) = trainer.validate(model, datamodule=data, verbose=False)
    (tested,) = trainer.test(model, datamodule=data, verbose=False)
    probabilities = torch.cat(trainer.predict(model, datamodule=data))

    truth = torch.cat([targets for _, targets in data.test_dataloader()])
    assert probabilities.shape == truth.shape == (len(truth), len(data.classes))
    assert tested["test_accuracy"] == pytest.approx(float((probabilities.argmax(1) == truth.argmax(1)).float().mean()))
    assert np.isfinite(validated["val_loss"])
    train, validation, test = (set(data.subjects[part]) for part in ("train", "validation", "test"))
    assert min(map(len, (train, validation, test))) > 0
    assert len(train | validation | test) == len(train) + len(validation) + len(test)


@pytest.mark.linux("symbolic links")
def test_the_example_of_the_docs_runs(real_data, tmp_path):
    page = (Path(__file__).parents[3] / "docs" / "lightning.md").read_text()
    (tmp_path / "eeg").mkdir()
    (tmp_path / "eeg" / "adhd").symlink_to(real_data / "adhd-children")
    example = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    names = {}
    # To be quick, it gets one part of the set, and two batches of each epoch.
    example = example.replace("AdhdChildren(", "AdhdChildren(sets='set1',")
    exec(example.replace("pl.Trainer(", "pl.Trainer(limit_train_batches=2, limit_val_batches=1, "), names)
    assert set(names["trainer"].callback_metrics) == {"test_loss", "test_accuracy"}
    assert names["model"].hparams.filters == [8, 8]


def test_prepare_data_fills_the_cache_and_a_dataset_may_extend_it(tmp_path):
    Simulated(path=tmp_path / "eeg", **SIMULATED).prepare_data()

    class Clinic(datamodules.EEGDataModule):
        def prepare_data(self):
            self.files = sorted(self.settings.path.glob("*.edf"))
            super().prepare_data()

        def recordings(self):
            return [Recording(path=file, subject=file.stem, label="ab"[at % 2]) for at, file in enumerate(self.files)]

    Clinic(path=tmp_path / "eeg").prepare_data()
    assert len(list((tmp_path / "cache").glob("features/*/raw-*.npy"))) == 12


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_share_every_window_once_also_where_a_batch_does_not_divide(ranks, tmp_path):
    data = Simulated(path=tmp_path / "eeg", **SIMULATED, window_seconds=1, folds=2, batch_size=31)
    fold = data._served_fold

    def firsts(batches):
        return [x[:, 0, 0, 0].tolist() for x, _ in batches]

    (whole, last) = firsts(data.train_dataloader())
    assert len(last) == 1
    loaders = [fold.training_batches(Consumer(rank, ranks)) for rank in range(ranks)]
    assert sorted(value for loader in loaders for value in firsts(loader)[0]) == sorted(whole)
    assert [loader.share_of(1) for loader in loaders] == [1] + [0] * (ranks - 1)
    shares = [firsts(fold.batches(fold.split.train, Consumer(rank, ranks, on_gpu=True))) for rank in range(ranks)]
    assert sorted(value for share in shares for batch in share for value in batch) == sorted(whole + last)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"window_second": 2}, "Did you mean window_seconds"),
        ({"folds": 2, "fold": 2}, "numbered from 0 to 1"),
        ({"features": "bandz"}, "Choose from: raw"),
        ({"batch_size": 0}, "batch_size"),
    ],
)
def test_a_wrong_keyword_is_named(keywords, message, tmp_path):
    with pytest.raises(DataError, match=message):
        Simulated(path=tmp_path / "eeg", **SIMULATED, **keywords).setup()
