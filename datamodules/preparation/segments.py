"""Find the continuous segments of a recording. No window or filter crosses from one segment to the next."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from datamodules.readers.signal import Samples, Signal
from datamodules.records import Recording

_SHORTEST_SAMPLES = 8


class Span(NamedTuple):
    first: int
    stop: int
    start_seconds: float


def true_runs(mask: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """The first index, and the last + 1, of each run of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


def end_seconds(signal: Signal) -> float:
    first, start_seconds = signal.runs[-1]
    return start_seconds + (signal.samples - first) / signal.sfreq


def spans(signal: Signal, recording: Recording) -> Iterator[Span]:
    """The recording's samples, cut at gaps, at segments marked bad and at the joins between epochs."""
    marked = [*recording.bad_stretches, *(a for a in signal.annotations if a.label.lower().startswith("bad"))]
    bad = sorted((event.start_seconds, event.stop_seconds) for event in marked)
    stops = [first for first, _ in signal.runs[1:]] + [signal.samples]
    for (run_first, run_seconds), run_stop in zip(signal.runs, stops, strict=True):
        begin = max(run_seconds, recording.start_seconds)
        end = min(run_seconds + (run_stop - run_first) / signal.sfreq, recording.stop_seconds or np.inf)
        for low, high in _without(begin, end, bad):
            first, stop = (run_first + round((edge - run_seconds) * signal.sfreq) for edge in (low, high))
            epoch = round(recording.epoch_seconds * signal.sfreq) if recording.epoch_seconds else signal.samples
            while first < stop:
                cut = min(stop, (first // epoch + 1) * epoch)
                yield Span(first, cut, run_seconds + (first - run_first) / signal.sfreq)
                first = cut


def finite_spans(span: Span, blocks: Iterable[Samples], sfreq: float) -> list[Span]:
    """The parts of a span in which no channel has a missing value. `blocks` are its samples, end to end."""
    runs: list[tuple[int, int]] = []
    before = 0
    for block in blocks:
        for first, stop in true_runs(np.isfinite(block.sum(axis=0))):
            continues = bool(runs) and runs[-1][1] == before + first
            runs.append((runs.pop()[0] if continues else before + first, before + stop))
        before += block.shape[1]
    return [
        Span(span.first + first, span.first + stop, span.start_seconds + first / sfreq)
        for first, stop in runs
        if stop - first >= _SHORTEST_SAMPLES
    ]


def _without(begin: float, end: float, holes: list[tuple[float, float]]) -> Iterator[tuple[float, float]]:
    for low, high in holes:
        if high >= begin and low < end:
            if low > begin:
                yield begin, low
            begin = high
    if begin < end:
        yield begin, end
