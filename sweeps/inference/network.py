"""One trained network of a promoted model, run over a signal."""

import math
from threading import Lock
from typing import NamedTuple

import numpy as np
import torch

from datamodules.cohort.folds import Indices
from datamodules.preparation.pipeline import KEPT, Pipeline
from datamodules.preparation.streaming import Streamer
from datamodules.preparation.windows import WindowStore
from lightning_modules import training
from lightning_modules.base import EEGModule
from lightning_modules.training import load_weights
from sweeps.inference.bundle import Bundle
from sweeps.scoring.units import Floats
from sweeps.spec.building import build_model

_CPU_BATCH_VALUES, _GPU_BATCH_VALUES = 1 << 19, 1 << 21
"""On a CPU, the feature maps of a larger batch fall out of the cache, and the memory for them is slow to get."""
_ONE_AT_A_TIME = Lock()
"""Recordings are prepared on several threads. A module, and the Trainer that may run it, are not thread-safe."""


class Scored(NamedTuple):
    """The outputs for every window of a recording. A dropped window has NaN."""

    start_seconds: Floats
    outputs: Floats

    @property
    def kept(self) -> np.ndarray:
        return np.isfinite(self.outputs[:, 0])


def predict_windows(module: EEGModule, store: WindowStore, windows: Indices, device: str) -> np.ndarray:
    values = _CPU_BATCH_VALUES if device == "cpu" else _GPU_BATCH_VALUES
    size = int(np.clip(values // math.prod(store.dims), 1, 1024))
    return training.predict(
        module, (store.gather(windows[at : at + size]) for at in range(0, len(windows), size)), device
    )


class Network:
    def __init__(self, bundle: Bundle, index: int) -> None:
        about, member = bundle.description, bundle.description.members[index]
        self.pipeline, self._n_outputs = member.pipeline, about.outputs.n_outputs
        self.module = build_model(member.model, member.train, member.pipeline, about.outputs, about.code)
        load_weights(self.module, bundle.weights[index])

    def predict(self, windows: np.ndarray) -> np.ndarray:
        """Predict one batch of features."""
        return training.predict(self.module, [torch.tensor(windows)], "cpu")

    def on_channel(self, name: str) -> Pipeline:
        conditioning = self.pipeline.conditioning.model_copy(update={"channels": (name,), "allow_missing": True})
        return self.pipeline.model_copy(update={"conditioning": conditioning})

    def score(self, streamer: Streamer, pipeline: Pipeline | None = None) -> Scored:
        starts, outputs = [np.zeros(0)], [np.zeros((0, self._n_outputs))]
        for store in streamer.stream(pipeline or self.pipeline):
            (table,) = store.tables
            found = np.full((len(table), self._n_outputs), np.nan)
            with _ONE_AT_A_TIME:
                found[table["dropped"] == KEPT] = predict_windows(self.module, store, np.arange(len(store)), "cpu")
            starts.append(table["start_seconds"])
            outputs.append(found)
        return Scored(np.concatenate(starts), np.concatenate(outputs))
