"""Build the pipeline for a `data` section and a feature, and work out the shape of its output."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from datamodules.channels import missing_channels, usable_rows
from datamodules.cohort.cohort import Cohort
from datamodules.cohort.targets import Outputs
from datamodules.errors import DataError
from datamodules.features.base import Feature
from datamodules.features.user import UserFeature
from datamodules.preparation import cache
from datamodules.preparation.conditioning import Conditioning
from datamodules.preparation.pipeline import Pipeline, Windowing
from datamodules.preparation.steps import BYTES_PER_VALUE
from datamodules.settings import DataSettings

log = logging.getLogger("eegsweep")
_NOTABLE_BYTES = 1e9


def pipeline_for(
    data: DataSettings, cohort: Cohort, feature: Feature, sources: Mapping[str, str] | None = None
) -> Pipeline:
    """`sources` are the user's files that a sweep holds. Without them, code is read from the working folder."""
    return Pipeline(
        conditioning=Conditioning(
            channels=feature.needs_channels or cohort.channels,
            sfreq=cohort.sfreq,
            average=data.reference == "average",
            allow_missing=data.allow_missing_channels,
            notch_hz=data.notch_hz,
            passband_hz=data.passband_hz,
            steps=tuple(step.with_code(sources) for step in data.steps),
            interpolate=data.interpolate,
        ),
        windowing=Windowing(window_seconds=data.window_seconds, overlap=data.overlap, clip_seconds=data.clip_seconds),
        feature=feature.with_code(sources) if isinstance(feature, UserFeature) else feature,
        reject_uv=data.reject_uv,
        screener_share=data.screener_share,
    )


def with_montage(pipeline: Pipeline, channels: tuple[str, ...], shared: Sequence[str]) -> Pipeline:
    """Return the pipeline for one trial of a sweep that compares montages. `shared` holds all their channels."""
    if pipeline.feature.needs_channels:
        raise DataError(
            f"data.channels: the features {pipeline.feature.kind} use a fixed set of channels. Remove data.channels."
        )
    if pipeline.conditioning.average and len(channels) == 1:
        raise DataError(
            f"data.reference: an average reference turns the single channel {channels[0]} into zeros. Use two "
            "channels or more, or the recorded reference."
        )
    conditioning = pipeline.conditioning.model_copy(update={"channels": channels})
    everything = tuple(dict.fromkeys((*shared, *channels)))
    return pipeline.model_copy(update={"conditioning": conditioning, "shared_channels": everything})


def check_steps(pipelines: Sequence[Pipeline], cohort: Cohort, folder: Path) -> None:
    """Test the user's steps on the shortest recording, and warn if the longest would need much memory."""
    with_steps = {cache.key_of(one.conditioning): one for one in pipelines if one.conditioning.steps}
    by_size = sorted(cohort.recordings, key=lambda checked: checked.seconds * checked.sfreq)
    shortest, longest = by_size[0], by_size[-1]
    home = cache.home_of(folder, shortest.recording, shortest.digest)
    for pipeline in with_steps.values():
        conditioning = pipeline.conditioning
        signal, recording = cache.cleaned(home, shortest.recording, conditioning)
        pipeline.check_rate(signal.sfreq, f"{shortest.id} after data.steps")
        usable = usable_rows(signal, recording.bad_channels)
        if not conditioning.allow_missing and (missing := missing_channels(usable, conditioning.channels)):
            raise DataError(
                f"data.steps: the steps drop {', '.join(missing)} from {shortest.id}, or mark them as bad. Leave "
                "those channels out of data.channels, or interpolate them with data.interpolate: true."
            )
    needed = BYTES_PER_VALUE * longest.seconds * longest.sfreq * len(cohort.channels)
    if with_steps and needed > _NOTABLE_BYTES:
        log.warning("data.steps holds a whole recording in memory: %.1f GB or more for %s.", needed / 1e9, longest.id)


def check_rates(pipeline: Pipeline, cohort: Cohort) -> None:
    """Refuse features that need a higher sampling rate than the slowest recording, or the common rate, provides."""
    slowest = min(cohort.recordings, key=lambda checked: checked.sfreq)
    pipeline.check_rate(slowest.sfreq, slowest.id)
    pipeline.check_rate(cohort.sfreq, "data.resample_hz")


def shape_of(pipeline: Pipeline, outputs: Outputs) -> dict[str, Any]:
    """Return the keywords that describe the data to a model. `task` is included only for a regression."""
    task = {} if outputs.task == "classify" else {"task": outputs.task}
    return task | {
        "layout": pipeline.feature.layout,
        "dims": pipeline.dims(),
        "n_outputs": outputs.n_outputs,
        "sfreq": pipeline.conditioning.sfreq,
        "n_parts": len(pipeline.feature.parts()),
    }
