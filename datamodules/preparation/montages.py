"""The montages that a sweep compares share one cache: that of all their channels, from which each takes its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from datamodules.features.base import Feature
from datamodules.preparation.conditioning import Conditioning
from datamodules.preparation.pipeline import Pipeline
from datamodules.preparation.pooling import Arrays
from datamodules.readers.signal import Samples


@dataclass(frozen=True)
class Sharing:
    """What is cached for a pipeline, and how that becomes its own features."""

    pipeline: Pipeline
    conditioning: Conditioning
    parts: tuple[Feature, ...]
    rows: list[int] | None = None
    """The places of its channels among the cached ones. None where what is cached is its own."""

    @classmethod
    def of(cls, pipeline: Pipeline) -> "Sharing":
        own, channels, parts = pipeline.conditioning, pipeline.shared_channels, pipeline.feature.parts()
        shared = tuple(filter(None, (part.for_any_montage(average=own.average) for part in parts)))
        # An average leaves out the channels that a recording lacks, and the cache does not say which they are.
        if not channels or len(shared) < len(parts) or (own.average and own.allow_missing):
            return cls(pipeline, own, parts)
        conditioning = own.model_copy(update={"channels": channels, "average": False})
        return cls(pipeline, conditioning, shared, [channels.index(name) for name in own.channels])

    def own_samples(self, samples: Samples) -> Samples:
        """(..., cached channels, samples) -> (..., its channels, samples), against its reference."""
        if self.rows is None:
            return samples
        own = np.take(samples, self.rows, axis=-2)
        if self.pipeline.conditioning.average:
            own = own - own.mean(axis=-2, keepdims=True, dtype=np.float32)
        return own

    def own_arrays(self, arrays: Arrays) -> Arrays:
        """For features that are cached by window. A signal stays mapped, and `own_samples` takes from each batch."""
        rows, feature = self.rows, self.pipeline.feature
        if rows is None or feature.layout == "signal":
            return arrays
        n_chans, average, parts = len(self.conditioning.channels), self.pipeline.conditioning.average, feature.parts()

        def own(recording: int) -> Sequence[Samples]:
            return [
                part.of_montage(shared, n_chans, rows, average=average).astype(np.float32) if len(shared) else shared
                for part, shared in zip(parts, arrays(recording), strict=True)
            ]

        return own if feature.pooled else cache(own)  # Pooling keeps each recording's mean, and asks once.
