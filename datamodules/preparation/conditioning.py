"""Bring any recording to the cohort's channels, reference, rate and pass band."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from datamodules.channels import montage
from datamodules.filters import band_pass, notch, resample
from datamodules.preparation.segments import spans, true_runs
from datamodules.readers.signal import Samples, Signal
from datamodules.records import Frozen, Recording

_READ_SAMPLES = 1 << 18
_SHORTEST_SAMPLES = 8


class Segment(NamedTuple):
    start_seconds: float
    samples: Samples


class Conditioning(Frozen):
    channels: tuple[str, ...]
    sfreq: float
    average: bool = False
    allow_missing: bool = False
    notch_hz: tuple[float, ...] = ()
    passband_hz: tuple[float, float] | None = None

    def segments(self, signal: Signal, recording: Recording) -> Iterator[Segment]:
        """Each unbroken segment, in microvolts. A run of missing values breaks a segment."""
        derive = montage(
            signal, self.channels, bad=recording.bad_channels, average=self.average, allow_missing=self.allow_missing
        )
        for span in spans(signal, recording):
            samples = np.empty((len(self.channels), span.stop - span.first), np.float32)
            for at in range(0, samples.shape[1], _READ_SAMPLES):
                block = signal.read(derive.picks, span.first + at, min(span.stop, span.first + at + _READ_SAMPLES))
                samples[:, at : at + _READ_SAMPLES] = derive.apply(block)
            for first, stop in true_runs(np.isfinite(samples.sum(axis=0))):
                if stop - first >= _SHORTEST_SAMPLES:
                    filtered = self._filter(samples[:, first:stop], signal.sfreq)
                    yield Segment(span.start_seconds + first / signal.sfreq, filtered)

    def _filter(self, samples: Samples, sfreq: float) -> Samples:
        samples = resample(samples, sfreq, self.sfreq)
        for hz in self.notch_hz:
            samples = notch(samples, self.sfreq, hz)
        return band_pass(samples, self.sfreq, *self.passband_hz) if self.passband_hz else samples
