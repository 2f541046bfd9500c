"""Run a promoted artifact screener, which grades each channel in each epoch."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from datamodules.preparation.cache import key_of
from datamodules.preparation.streaming import Streamer
from datamodules.readers.signal import Signal
from datamodules.records import Recording
from sweeps.inference.bundle import Bundle
from sweeps.inference.network import Network
from sweeps.scoring.units import Floats


class Grades(NamedTuple):
    channel: str
    start_seconds: Floats
    p_good: Floats
    """Zero where the amplitude check rejected the epoch."""
    good: np.ndarray


class Screener:
    def __init__(self, bundle: Bundle, threshold: float | None = None) -> None:
        self._network = Network(bundle, 0)
        self.threshold = threshold if threshold is not None else bundle.description.threshold or 0.5
        self.seconds = self._network.pipeline.windowing.window_seconds
        self.key = key_of(hashlib.sha256(bundle.weights[0]).hexdigest(), self._network.pipeline, self.threshold)
        self._last: tuple[Signal, Recording, dict[str, Grades]] | None = None

    def grade(self, signal: Signal, recording: Recording, channels: Sequence[str]) -> list[Grades]:
        # Each member of an ensemble asks about the same recording.
        last = self._last
        if not (last and last[0] is signal and last[1] == recording):
            last = self._last = signal, recording, {}
        grades = last[2]
        for name in set(channels) - set(grades):
            scored = self._network.score(Streamer(signal, recording), self._network.on_channel(name))
            p_good = np.nan_to_num(scored.outputs[:, -1])
            grades[name] = Grades(name, scored.start_seconds, p_good, scored.kept & (p_good >= self.threshold))
        return [grades[name] for name in channels]

    def artifact_share(
        self, signal: Signal, recording: Recording, channels: Sequence[str], starts: Floats, seconds: float
    ) -> Floats:
        bad, graded = np.zeros((2, len(starts)))
        for grades in self.grade(signal, recording, channels):
            first = np.searchsorted(grades.start_seconds + self.seconds, starts + 1e-6)
            stop = np.searchsorted(grades.start_seconds, starts + seconds - 1e-6)
            running = np.concatenate([[0], np.cumsum(~grades.good)])
            bad += running[stop] - running[first]
            graded += stop - first
        return np.asarray(bad / np.maximum(graded, 1))
