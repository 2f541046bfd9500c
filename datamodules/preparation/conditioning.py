"""Bring any recording to the cohort's channels, reference, rate and pass band, a bounded piece at a time."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from datamodules.channels import montage
from datamodules.filters import band_pass, notch, resample, resampling_ratio, settling_seconds
from datamodules.preparation.interpolation import interpolated
from datamodules.preparation.segments import Span, finite_spans, spans
from datamodules.preparation.steps import after_steps, run_steps
from datamodules.readers.signal import Samples, Signal
from datamodules.records import Frozen, Recording
from datamodules.settings import Step
from eegsweep_settings import later_setting

PIECE_SECONDS = 1200.0
_SHORTEST_PIECE_SECONDS, _PIECE_VALUES = 120.0, 1 << 23
_MARGIN_SECONDS = 60.0
_READ_SAMPLES = 1 << 18


class Segment(NamedTuple):
    """A continuous segment in microvolts, or a piece of a long one with a margin on each side for the filters."""

    start_seconds: float
    """The start time of the whole segment."""
    samples: Samples
    offset: int = 0
    """The index in the whole segment at which `samples` starts."""
    own: range | None = None
    """The samples of the whole segment that this piece covers, without its margins. None for a whole segment."""
    whole_length: int | None = None

    @property
    def length(self) -> int:
        return self.whole_length or self.samples.shape[1]

    @property
    def inside(self) -> range:
        return range(self.length) if self.own is None else self.own


class Conditioning(Frozen):
    """The preprocessing, in order: the user's steps, interpolation, channel selection, reference, resampling,
    filters.
    """

    channels: tuple[str, ...]
    sfreq: float
    average: bool = False
    allow_missing: bool = False
    notch_hz: tuple[float, ...] = ()
    passband_hz: tuple[float, float] | None = None
    steps: tuple[Step, ...] = later_setting(())
    interpolate: bool = later_setting(False)

    @property
    def of_the_steps(self) -> tuple[object, ...]:
        """The settings that determine the result of `stepped`."""
        return self.steps, self.interpolate

    def stepped(self, signal: Signal, recording: Recording) -> Signal:
        return run_steps(self.steps, signal, recording, marks_flat=self.interpolate)

    def cleaned(
        self, signal: Signal, recording: Recording, stepped: Callable[[], Signal] | None = None
    ) -> tuple[Signal, Recording]:
        """Apply the steps and interpolation, which both need the whole recording.

        `stepped` may supply a cached result.
        """
        if self.steps:
            signal, recording = stepped() if stepped else self.stepped(signal, recording), after_steps(recording)
        if self.interpolate:
            return interpolated(signal, recording, self.channels, allow_missing=self.allow_missing)
        return signal, recording

    def after_cleaning(self) -> "Conditioning":
        return self.model_copy(update={"steps": (), "interpolate": False})

    def segments(self, signal: Signal, recording: Recording) -> Iterator[Segment]:
        """Yield each continuous segment whole. Use `Conditioned.pieces` for a recording that may be long."""
        return Conditioned(self, signal, recording).segments()

    def filter(self, samples: Samples, sfreq: float) -> Samples:
        samples = resample(samples, sfreq, self.sfreq)
        for hz in self.notch_hz:
            samples = notch(samples, self.sfreq, hz)
        return band_pass(samples, self.sfreq, *self.passband_hz) if self.passband_hz else samples


class Conditioned:
    """One recording under one conditioning. A short one is read and filtered once, and a long one on each pass."""

    def __init__(
        self,
        conditioning: Conditioning,
        signal: Signal,
        recording: Recording,
        stepped: Callable[[], Signal] | None = None,
    ) -> None:
        signal, recording = conditioning.cleaned(signal, recording, stepped)
        self.conditioning, self.signal, self.recording = conditioning, signal, recording
        self._montage = montage(
            signal,
            conditioning.channels,
            bad=recording.bad_channels,
            average=conditioning.average,
            allow_missing=conditioning.allow_missing,
        )
        self._ratio = resampling_ratio(signal.sfreq, conditioning.sfreq)
        values_a_second = len(conditioning.channels) * max(signal.sfreq, conditioning.sfreq)
        self._piece_seconds = min(PIECE_SECONDS, max(_SHORTEST_PIECE_SECONDS, _PIECE_VALUES / values_a_second))
        usable = list(spans(signal, recording))
        self.is_short = sum(span.stop - span.first for span in usable) <= self._piece_seconds * signal.sfreq
        self.spans: list[Span] = []
        """The continuous segments, as sample indices in the file. Missing values split a segment."""
        self._held: list[Segment] = []
        for span in usable:
            if self.is_short:
                self._hold(span)
            else:
                firsts = range(span.first, span.stop, _READ_SAMPLES)
                blocks = (self._read(first, min(span.stop, first + _READ_SAMPLES)) for first in firsts)
                self.spans += finite_spans(span, blocks, signal.sfreq)

    @property
    def lengths(self) -> list[int]:
        """The length of each segment in samples, after resampling."""
        return [math.ceil((span.stop - span.first) * self._ratio) for span in self.spans]

    def segments(self) -> Iterator[Segment]:
        if self.is_short:
            return iter(self._held)
        return (Segment(span.start_seconds, self._filtered(span.first, span.stop)) for span in self.spans)

    def pieces(self, window_seconds: float, lowest_hz: float) -> Iterator[Segment]:
        """Yield the pieces in time order.

        Margins hold one window, plus settling time for a filter edge at `lowest_hz`.
        """
        if self.is_short:
            yield from self._held
            return
        sfreq, up, down = self.conditioning.sfreq, self._ratio.numerator, self._ratio.denominator
        lowest_hz = min(lowest_hz, (self.conditioning.passband_hz or (0,))[0] or math.inf)
        margin = math.ceil((max(_MARGIN_SECONDS, settling_seconds(lowest_hz)) + window_seconds) * sfreq)
        step = math.ceil(self._piece_seconds * sfreq)
        for span, length in zip(self.spans, self.lengths, strict=True):
            for first in range(0, length, step):
                own = range(first, min(length, first + step))
                # Start each piece where an original and a resampled sample coincide.
                periods = max(0, first - margin) // up
                stop = min(span.stop, span.first + math.ceil((own.stop + margin) / self._ratio))
                samples = self._filtered(span.first + periods * down, stop)
                yield Segment(span.start_seconds, samples, periods * up, own, length)

    def _hold(self, span: Span) -> None:
        samples = self._read(span.first, span.stop)
        for part in finite_spans(span, [samples], self.signal.sfreq):
            unbroken = samples[:, part.first - span.first : part.stop - span.first]
            self.spans.append(part)
            self._held.append(Segment(part.start_seconds, self.conditioning.filter(unbroken, self.signal.sfreq)))

    def _filtered(self, first: int, stop: int) -> Samples:
        return self.conditioning.filter(self._read(first, stop), self.signal.sfreq)

    def _read(self, first: int, stop: int) -> Samples:
        samples = np.empty((len(self.conditioning.channels), stop - first), np.float32)
        for at in range(0, stop - first, _READ_SAMPLES):
            block = self.signal.read(self._montage.picks, first + at, min(stop, first + at + _READ_SAMPLES))
            samples[:, at : at + _READ_SAMPLES] = self._montage.apply(block)
        return samples
