"""Survey and cache one cohort without Ray, and answer with the seconds that it took."""

import json
import time
from pathlib import Path

from datamodules.cohort.survey import survey
from datamodules.datasets.simulated import Simulated, SimulatedSettings
from datamodules.features.signal import Bands
from datamodules.preparation import cache
from datamodules.preparation.conditioning import Conditioning
from datamodules.preparation.pipeline import Pipeline, Windowing


def prepare(settings, folder):
    dataset, seconds = Simulated(settings), settings.window_seconds
    cohort = survey(dataset.recordings(), settings, seconds=seconds, cache=folder).cohort(dataset.notes)
    pipeline = Pipeline(
        conditioning=Conditioning(channels=cohort.channels, sfreq=cohort.sfreq),
        windowing=Windowing(window_seconds=seconds),
        feature=Bands(kind="bands"),
    )
    cache.prepare(folder, [(checked.recording, checked.digest) for checked in cohort.recordings], pipeline)


if __name__ == "__main__":
    settings = SimulatedSettings.model_validate_json(Path("job.json").read_text())
    # What is imported on first use would count against the smaller cohort, and flatter the ratio.
    first = settings.model_copy(update={"path": Path("first"), "subjects": 2, "seconds": 8})
    Simulated(first).prepare_data()
    prepare(first, Path("first-cache"))
    began = time.perf_counter()
    prepare(settings, Path("cache"))
    Path("answer.json").write_text(json.dumps(time.perf_counter() - began))
