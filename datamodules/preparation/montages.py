"""Share one cache between the montages that a sweep compares. It holds all their channels, and each selects its own."""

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
    """What is cached for a pipeline, and how the pipeline's own features are derived from it."""

    pipeline: Pipeline
    conditioning: Conditioning
    parts: tuple[Feature, ...]
    rows: list[int] | None = None
    """The indices of the pipeline's channels among the cached ones. None if the cache is not shared."""

    @classmethod
    def of(cls, pipeline: Pipeline) -> "Sharing":
        own, channels, parts = pipeline.conditioning, pipeline.shared_channels, pipeline.feature.parts()
        shared = tuple(filter(None, (part.for_any_montage(average=own.average) for part in parts)))
        # An average reference leaves out the channels that a recording lacks, and the cache does not record which.
        if not channels or len(shared) < len(parts) or (own.average and own.allow_missing):
            return cls(pipeline, own, parts)
        conditioning = own.model_copy(update={"channels": channels, "average": False})
        return cls(pipeline, conditioning, shared, [channels.index(name) for name in own.channels])

    def own_samples(self, samples: Samples) -> Samples:
        """Select the pipeline's channels from (..., cached channels, samples), and apply its reference."""
        if self.rows is None:
            return samples
        own = np.take(samples, self.rows, axis=-2)
        if self.pipeline.conditioning.average:
            own = own - own.mean(axis=-2, keepdims=True, dtype=np.float32)
        return own

    def own_arrays(self, arrays: Arrays) -> Arrays:
        """Derive the pipeline's own per-window features.

        A signal is left mapped, and `own_samples` selects per batch.
        """
        rows, feature = self.rows, self.pipeline.feature
        if rows is None or feature.layout == "signal":
            return arrays
        n_chans, average, parts = len(self.conditioning.channels), self.pipeline.conditioning.average, feature.parts()

        def own(recording: int) -> Sequence[Samples]:
            return [
                part.of_montage(shared, n_chans, rows, average=average).astype(np.float32) if len(shared) else shared
                for part, shared in zip(parts, arrays(recording), strict=True)
            ]

        return own if feature.pooled else cache(own)  # Pooling reads each recording once and caches its mean.
