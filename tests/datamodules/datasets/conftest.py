import numpy as np
import pytest
from edfio import Edf, EdfAnnotation, EdfSignal

from datamodules.datasets import dataset_class


@pytest.fixture
def dataset():
    def build(name, path, **settings):
        module = dataset_class(name)
        return module(module.Settings(dataset=name, path=path, **settings))

    return build


@pytest.fixture
def write_edf():
    rng = np.random.default_rng(0)

    def write(path, seconds=10, channels=("Fp1", "Fp2"), annotations=()):
        path.parent.mkdir(parents=True, exist_ok=True)
        signals = [EdfSignal(rng.normal(0, 20, seconds * 64), 64, label=c, physical_dimension="uV") for c in channels]
        Edf(signals, annotations=[EdfAnnotation(*each) for each in annotations] or None).write(path)
        return path

    return write
