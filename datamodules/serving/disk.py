"""How much disk a cohort's cached features take, and whether there is room for them."""

import math
import shutil
from collections.abc import Sequence
from pathlib import Path

from datamodules.cohort.cohort import CheckedRecording, Cohort
from datamodules.errors import DataError
from datamodules.features.base import Feature
from datamodules.features.signal import Bands
from datamodules.preparation import cache
from datamodules.preparation.montages import Sharing
from datamodules.preparation.pipeline import Pipeline


def count_windows(checked: CheckedRecording, pipeline: Pipeline) -> int:
    sfreq = pipeline.conditioning.sfreq
    return sum(pipeline.windowing.cut(round(seconds * sfreq), sfreq).size for _, seconds in checked.segments)


def cache_bytes(cohort: Cohort, pipelines: Sequence[Pipeline], folder: Path | None = None) -> int:
    """Return the cache size of these pipelines together. With `folder`, count only what is not cached there yet."""
    homes = [cache.home_of(folder, one.recording, one.digest) if folder else None for one in cohort.recordings]

    def lacking(name: str) -> list[CheckedRecording]:
        return [
            one for one, home in zip(cohort.recordings, homes, strict=True) if not (home and (home / name).exists())
        ]

    sizes: dict[str, float] = {}
    for pipeline in pipelines:
        sharing = Sharing.of(pipeline)
        for name, part in zip(cache.file_names(pipeline)[1:], sharing.parts, strict=True):
            if name not in sizes:
                sizes[name] = _part_bytes(sharing, part, lacking(name))
        if pipeline.conditioning.steps:  # This is a lower bound, since the result also holds the file's other signals.
            name = cache.stepped_name(pipeline.conditioning)
            sizes[name] = 4 * len(cohort.channels) * sum(one.seconds * one.sfreq for one in lacking(name))
    return round(sum(sizes.values()))


def require_room(cohort: Cohort, pipelines: Sequence[Pipeline], folder: Path) -> None:
    """Raise `DataError` now if the cache would fill the disk later."""
    needed = cache_bytes(cohort, pipelines, folder)
    free = shutil.disk_usage(next(path for path in (folder, *folder.absolute().parents) if path.exists())).free
    if needed <= free:
        return
    smaller = []
    if any(isinstance(one.feature, Bands) and one.feature.precision == "float32" for one in pipelines):
        smaller.append("features.precision: float16 halves the size of `bands`.")
    if any(one.feature.layout == "signal" for one in pipelines):
        smaller.append(
            f"A lower data.resample_hz (now {cohort.sfreq:g}) or fewer data.channels also makes the cached signal "
            "smaller."
        )
    if any(one.feature.layout != "signal" and one.windowing.overlap for one in pipelines):
        smaller.append("Less data.overlap gives fewer windows to store.")
    refusal = (
        f"The cached features need {needed / 1e9:,.3g} GB more in {folder}, and its disk has {free / 1e9:,.3g} GB "
        "free. Free some space (`eegsweep clean` removes unused features), or set EEGSWEEP_CACHE to a larger disk."
    )
    raise DataError(" ".join([refusal, *smaller]))


def _part_bytes(sharing: Sharing, part: Feature, recordings: Sequence[CheckedRecording]) -> float:
    pipeline, n_chans = sharing.pipeline, len(sharing.conditioning.channels)
    if not recordings or part.layout == "signal":
        return sum(one.seconds for one in recordings) * pipeline.conditioning.sfreq * n_chans * part.dtype.itemsize
    alone = pipeline.model_copy(update={"conditioning": sharing.conditioning, "feature": part})
    values = math.prod(alone.described_shapes()[0]) * sum(count_windows(one, pipeline) for one in recordings)
    return values * part.dtype.itemsize
