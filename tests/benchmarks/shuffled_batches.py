"""Time shuffled batches over a small and a large cohort. The large one's cached files are copies of the small one's."""

import json
import shutil
import time
from pathlib import Path

import numpy as np

from datamodules.datasets.simulated import Simulated, SimulatedSettings
from datamodules.features.signal import Bands
from datamodules.preparation import cache
from datamodules.preparation.conditioning import Conditioning
from datamodules.preparation.pipeline import Pipeline, Windowing
from datamodules.preparation.windows import WindowStore
from datamodules.serving.batches import Consumer, TrainingBatches

CHANNELS, ROUNDS = ("Fp1", "Fp2", "F3", "F4", "C3", "C4", "P3", "P4"), 5


def copy_of(entry, folder):
    shutil.copytree(entry.windows.parent, folder)
    return cache.Entry(folder / entry.windows.name, tuple(folder / part.name for part in entry.parts))


def microseconds(batches, epochs):
    began = time.process_time()
    windows = sum(len(x) for _ in range(epochs) for x, _ in batches)
    return 1e6 * (time.process_time() - began) / windows


if __name__ == "__main__":
    few, many = json.loads(Path("job.json").read_text())["recordings"]
    dataset = Simulated(SimulatedSettings(dataset="simulated", path=Path("data"), subjects=few))
    dataset.prepare_data()
    conditioning, windowing = Conditioning(channels=CHANNELS, sfreq=128), Windowing(window_seconds=4)
    pipeline = Pipeline(conditioning=conditioning, windowing=windowing, feature=Bands(kind="bands"))
    recordings = [(recording, cache.content_digest(recording.path)) for recording in dataset.recordings()]
    entries = cache.prepare(Path("cache"), recordings, pipeline)
    loaders = []
    for cohort in (entries, [copy_of(entries[at % few], Path("copies", str(at))) for at in range(many)]):
        store = WindowStore.from_cache(pipeline, cohort)
        targets = np.ones((len(store), 1), np.float32)
        loaders.append(TrainingBatches(store, np.arange(len(store)), targets, 64, Consumer(), seed=0))
    first = [microseconds(loader, 1) for loader in loaders]
    # The two take turns, and gather as many windows, so that other work on the machine slows both alike.
    rounds = [[microseconds(loaders[0], many // few), microseconds(loaders[1], 1)] for _ in range(ROUNDS)]
    answer = [{"first": one, "later": later} for one, later in zip(first, np.median(rounds, axis=0), strict=True)]
    Path("answer.json").write_text(json.dumps(answer))
