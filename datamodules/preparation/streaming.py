"""Features of a recording of any length, a piece at a time and with no cache."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from datamodules.preparation.pipeline import Pipeline, Screen
from datamodules.preparation.segments import spans
from datamodules.preparation.windows import WindowStore
from datamodules.readers.signal import Samples, Signal
from datamodules.records import Recording

PIECE_SECONDS = 1200.0
_MARGIN_SECONDS = 60.0  # The filters' edge effects die out well within it.
_Piece = tuple[NDArray[Any], list[Samples]]
"""A table of windows, and their features part by part."""


def stream(
    pipeline: Pipeline, signal: Signal, recording: Recording, screen: Screen | None = None
) -> Iterator[WindowStore]:
    """The windows that training would cut from this recording, in order of time."""
    pieces = _computed(pipeline, signal, recording, screen)
    if pipeline.feature.pooled:  # The mean is over the whole recording.
        pieces = _joined(list(pieces))
    for table, parts in pieces:
        yield WindowStore(pipeline, [table], [parts].__getitem__)


def _computed(pipeline: Pipeline, signal: Signal, recording: Recording, screen: Screen | None) -> Iterator[_Piece]:
    for piece, begin, end in _pieces(pipeline, signal, recording):
        segments = list(pipeline.conditioning.segments(signal, piece))
        table = pipeline.windows(segments, signal, recording, screen)
        inside = (table["start_seconds"] >= begin) & (table["start_seconds"] < end)
        if not inside.any():
            continue
        parts = [pipeline.compute(segments, part) for part in pipeline.feature.parts()]
        if pipeline.feature.layout != "signal":
            parts = [part[inside] for part in parts]
        yield table[inside], parts


def _joined(pieces: list[_Piece]) -> Iterator[_Piece]:
    if pieces:
        tables, parts = zip(*pieces, strict=True)
        yield np.concatenate(tables), [np.concatenate(same_part) for same_part in zip(*parts, strict=True)]


def _pieces(pipeline: Pipeline, signal: Signal, recording: Recording) -> Iterator[tuple[Recording, float, float]]:
    """Parts of the recording with their margins, and the times between which each part's windows start."""
    windowing, sfreq = pipeline.windowing, pipeline.conditioning.sfreq
    # Pieces and margins are whole steps, so that every piece cuts its windows on the same grid.
    step = (round(windowing.clip_seconds * sfreq) if windowing.clip_seconds else windowing.hop(sfreq)) / sfreq
    length = math.ceil(PIECE_SECONDS / step) * step
    margin = math.ceil((_MARGIN_SECONDS + windowing.window_seconds) / step) * step
    slack = min(step / 2, 1 / min(sfreq, signal.sfreq))
    for span in spans(signal, recording):
        span_end = span.start_seconds + (span.stop - span.first) / signal.sfreq
        for begin in np.arange(span.start_seconds, span_end, length).tolist():
            edges = {
                "start_seconds": max(span.start_seconds, begin - margin),
                "stop_seconds": min(span_end, begin + length + margin),
            }
            yield recording.model_copy(update=edges), begin - slack, begin + length - slack
