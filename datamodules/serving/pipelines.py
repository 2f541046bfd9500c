"""The pipeline that a `data` section and a feature call for, and the shape of what it gives."""

from collections.abc import Mapping
from typing import Any

from datamodules.cohort.cohort import Cohort
from datamodules.cohort.targets import Outputs
from datamodules.features.base import Feature
from datamodules.features.user import UserFeature
from datamodules.preparation.conditioning import Conditioning
from datamodules.preparation.pipeline import Pipeline, Windowing
from datamodules.settings import DataSettings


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


def check_rates(pipeline: Pipeline, cohort: Cohort) -> None:
    """Refuse features that the slowest recording, or the common rate, cannot hold."""
    slowest = min(cohort.recordings, key=lambda checked: checked.sfreq)
    pipeline.check_rate(slowest.sfreq, slowest.id)
    pipeline.check_rate(cohort.sfreq, "data.resample_hz")


def shape_of(pipeline: Pipeline, outputs: Outputs) -> dict[str, Any]:
    """All that a model needs to know of its data, as its keywords. `task` is among them only for a regression."""
    task = {} if outputs.task == "classify" else {"task": outputs.task}
    return task | {
        "layout": pipeline.feature.layout,
        "dims": pipeline.dims(),
        "n_outputs": outputs.n_outputs,
        "sfreq": pipeline.conditioning.sfreq,
        "n_parts": len(pipeline.feature.parts()),
    }
