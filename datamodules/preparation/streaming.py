"""Features of a recording of any length, a piece at a time and with no cache on disk."""

from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from datamodules.features.bands import FilteredBandFeature
from datamodules.features.base import Feature
from datamodules.preparation.cache import key_of
from datamodules.preparation.conditioning import Conditioned, Conditioning, Segment
from datamodules.preparation.pipeline import Pipeline, Screen
from datamodules.preparation.windows import WindowStore
from datamodules.readers.signal import Samples, Signal
from datamodules.records import Recording

T = TypeVar("T")
_Piece = tuple[NDArray[Any], list[Samples]]
"""A table of windows, and their features part by part."""


class Streamer:
    """Streams one recording through several pipelines. For a short recording, shared work is done only once."""

    def __init__(self, signal: Signal, recording: Recording, screen: Screen | None = None) -> None:
        self._signal, self._recording, self._screen = signal, recording, screen
        self._computed: dict[Hashable, Any] = {}

    def stream(self, pipeline: Pipeline) -> Iterator[WindowStore]:
        """The windows that training would cut from the recording, in order of time."""
        source = self._source(pipeline.conditioning)
        pieces = self._whole(pipeline, source) if source.is_short else self._in_pieces(pipeline, source)
        if pipeline.feature.pooled:  # The mean is over the whole recording.
            pieces = _joined(list(pieces))
        for table, parts in pieces:
            yield WindowStore(pipeline, [table], [parts].__getitem__)

    def _source(self, conditioning: Conditioning) -> Conditioned:
        signal, recording = self._signal, self._recording

        def stepped() -> Signal:
            return self._once(key_of(conditioning.of_the_steps), lambda: conditioning.stepped(signal, recording))

        return self._once(key_of(conditioning), lambda: Conditioned(conditioning, signal, recording, stepped))

    def _whole(self, pipeline: Pipeline, source: Conditioned) -> Iterator[_Piece]:
        amplitudes = [block for segment in source.segments() for block in pipeline.amplitudes(segment)]
        if len(table := pipeline.windows(source, amplitudes, self._screen)):
            yield table, [self._part(pipeline, source, part) for part in pipeline.feature.parts()]

    def _part(self, pipeline: Pipeline, source: Conditioned, part: Feature) -> Samples:
        def filtered() -> list[Segment]:
            sfreq = pipeline.conditioning.sfreq
            return [one._replace(samples=part.filter(one.samples, sfreq)) for one in source.segments()]

        def described() -> Samples:
            if isinstance(part, FilteredBandFeature):  # Features of one band share its filtered signal.
                return pipeline.describe(self._once((source, part.band[:2]), filtered), part)
            return pipeline.describe(filtered(), part)

        return self._once((source, key_of(pipeline.windowing, part)), described)

    def _in_pieces(self, pipeline: Pipeline, source: Conditioned) -> Iterator[_Piece]:
        # Whether a window is dropped can depend on all the other windows, so measure amplitudes in a first pass.
        measured = pipeline.pieces(source) if pipeline.rejects else ()
        amplitudes = [block for piece in measured for block in pipeline.amplitudes(piece)]
        table, done = pipeline.windows(source, amplitudes, self._screen), 0
        for piece in pipeline.pieces(source):
            if len(starts := pipeline.starts(piece)):
                rows = table[done : done + len(starts)].copy()
                rows["index"], done = starts, done + len(starts)
                yield rows, [pipeline.compute([piece], part) for part in pipeline.feature.parts()]

    def _once(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self._computed:
            self._computed[key] = compute()
        found: T = self._computed[key]
        return found


def _joined(pieces: list[_Piece]) -> Iterator[_Piece]:
    if pieces:
        tables, parts = zip(*pieces, strict=True)
        yield np.concatenate(tables), [np.concatenate(same_part) for same_part in zip(*parts, strict=True)]
