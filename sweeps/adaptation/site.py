"""Run a model on a new site's recordings, with input statistics that are estimated on some of its subjects."""

import math
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from torch import Tensor

from datamodules.cohort.cohort import Cohort
from datamodules.messages import some
from datamodules.preparation import cache
from datamodules.preparation.pooling import one_for_each_recording
from datamodules.preparation.windows import WindowStore
from datamodules.serving.pipelines import check_rates
from lightning_modules.training import dump_weights
from sweeps.errors import Refused
from sweeps.evaluation.evaluating import prediction_rows
from sweeps.inference.bundle import Bundle
from sweeps.inference.network import Network, predict_windows
from sweeps.inference.screening import Screener
from sweeps.scoring.units import Floats, Unit
from sweeps.tasks import TASKS

_BATCH_VALUES, _MOST_BATCH_WINDOWS = 1 << 20, 1024


class Site:
    """A model and a new site's cohort. Features are cached, because cross-fitting runs the model on them many times."""

    def __init__(self, bundle: Bundle, cohort: Cohort, cache_folder: Path) -> None:
        self.bundle, self.cohort = bundle, cohort
        self._networks = [Network(bundle, index) for index in range(len(bundle.weights))]
        self.window_seconds = self._networks[0].pipeline.windowing.window_seconds
        screen = Screener(bundle.screener) if bundle.screener else None
        recordings = [(checked.recording, checked.digest) for checked in cohort.recordings]
        self._stores = []
        for pipeline in (network.pipeline for network in self._networks):
            check_rates(pipeline, cohort)
            self._stores.append(
                WindowStore.from_cache(pipeline, cache.prepare(cache_folder, recordings, pipeline, screen))
            )
        usable = set.intersection(*(set(store.recording.tolist()) for store in self._stores))
        self._usable = sorted(usable)
        self.emptied = [checked.id for at, checked in enumerate(cohort.recordings) if at not in usable]
        """The recordings that have no window left after the model's rejection of artifacts."""
        if not usable:
            raise Refused(f"The model rejects every window of {some(self.emptied)} as an artifact. Check their unit.")

    @property
    def has_input_statistics(self) -> bool:
        return any(network.module.has_input_statistics for network in self._networks)

    def fit_input_statistics(self, subjects: Collection[str]) -> None:
        """Fit the input statistics on these subjects, without their labels, in place of any earlier statistics."""
        theirs = [at for at in self._usable if self.cohort.recordings[at].recording.subject in subjects]
        for network, store in zip(self._networks, self._stores, strict=True):
            windows = np.flatnonzero(np.isin(store.recording, theirs))
            if network.pipeline.feature.pooled:
                windows = one_for_each_recording(windows, store.recording)
            if network.module.has_input_statistics:
                network.module.fit_input_statistics(_shuffled_batches(store, windows))

    def weights(self) -> tuple[bytes, ...]:
        pairs = zip(self._networks, self.bundle.weights, strict=True)
        return tuple(dump_weights(one.module) if one.module.has_input_statistics else stored for one, stored in pairs)

    def predictions(self, unit: Unit) -> pd.DataFrame:
        """Return the uncalibrated predictions, with a row for each window or for each recording."""
        about = self.bundle.description
        members = [
            self._by_recording(network, store) for network, store in zip(self._networks, self._stores, strict=True)
        ]
        tables = []
        for at in self._usable:
            starts, outputs = members[0][at]
            if unit != "window":
                starts, outputs = (
                    np.zeros(1),
                    TASKS[about.task].combined([one[at][1] for one in members], about.vote)[None],
                )
            tables.append(prediction_rows(self.cohort, at, starts, outputs, self.window_seconds))
        return pd.concat(tables, ignore_index=True).assign(repeat=0)

    def _by_recording(self, network: Network, store: WindowStore) -> list[tuple[Floats, Floats]]:
        """Return, for each recording, the starts of its kept windows and the outputs for them."""
        outputs = predict_windows(network.module, store, np.arange(len(store)), "cpu").astype(np.float64)
        ends = np.searchsorted(store.recording, np.arange(1, len(self.cohort.recordings)))
        return list(zip(np.split(store.start_seconds, ends), np.split(outputs, ends), strict=True))


def _shuffled_batches(store: WindowStore, windows: np.ndarray) -> Iterator[Tensor]:
    """Return shuffled batches. A model may read only the first few, so each must sample all the subjects."""
    shuffled = np.random.default_rng(0).permutation(windows)
    size = int(np.clip(_BATCH_VALUES // math.prod(store.dims), 1, _MOST_BATCH_WINDOWS))
    return (store.gather(shuffled[at : at + size]) for at in range(0, len(shuffled), size))
