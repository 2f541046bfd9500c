"""The pipeline from a signal to features, which training and prediction share."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from pydantic import SerializeAsAny, field_validator

from datamodules.errors import DataError
from datamodules.features import feature_class
from datamodules.features.bands import FilteredBandFeature, parse_band
from datamodules.features.base import Feature
from datamodules.preparation.conditioning import Conditioned, Conditioning, Segment
from datamodules.preparation.rejection import RejectUv, amplitudes_of, rejected
from datamodules.readers.signal import Samples, Signal
from datamodules.records import Frozen, Recording
from eegsweep_settings import later_setting

WINDOW = np.dtype([("index", "i8"), ("start_seconds", "f8"), ("clip", "i4"), ("dropped", "i1")])
"""`index` is the window's first sample in a cached signal. `dropped` is one of the three constants below."""
KEPT, BY_AMPLITUDE, BY_SCREENER = 0, 1, 2
_BLOCK_VALUES = 1 << 21


class Screen(Protocol):
    """The interface of a promoted artifact screener that preprocessing needs."""

    @property
    def key(self) -> str:
        """A key that changes whenever the screener's grades could change."""

    def artifact_share(
        self, signal: Signal, recording: Recording, channels: Sequence[str], starts: NDArray[np.float64], seconds: float
    ) -> NDArray[np.float64]:
        """For each window, the share of its channels and epochs that are graded as artifact."""


class Windowing(Frozen):
    window_seconds: float
    overlap: float = 0.0
    clip_seconds: float | None = None

    def length(self, sfreq: float) -> int:
        return round(self.window_seconds * sfreq)

    def hop(self, sfreq: float) -> int:
        return max(1, round(self.length(sfreq) * (1 - self.overlap)))

    def cut(self, samples: int, sfreq: float) -> NDArray[np.int64]:
        """The first sample of each window in a segment: (clips, windows in a clip)."""
        clip = round(self.clip_seconds * sfreq) if self.clip_seconds else max(samples, 1)
        inside = np.arange(0, clip - self.length(sfreq) + 1, self.hop(sfreq), dtype=np.int64)
        return np.arange(samples // clip, dtype=np.int64)[:, None] * clip + inside


@lru_cache(maxsize=256)
def _described_shape(part: Feature, channels: tuple[str, ...], length: int, sfreq: float) -> tuple[int, ...]:
    """Return the shape of one window's features. It is cached, or every fold of every trial would recompute it."""
    return part.on_channels(channels).described_shape(len(channels), length, sfreq)


class Pipeline(Frozen):
    """Everything that shapes a model's input. A promoted model stores it, and runs it as training did."""

    conditioning: Conditioning
    windowing: Windowing
    feature: SerializeAsAny[Feature]
    reject_uv: RejectUv = None
    screener_share: float = 0.0
    spares_quietest: bool = later_setting(False)
    """If `reject_uv` would drop all of a recording, keep its quietest window, so all limits score the same subjects."""
    shared_channels: tuple[str, ...] = later_setting(())
    """The channels of all the montages that the sweep compares. They affect only what is cached."""

    @field_validator("feature", mode="before")
    @classmethod
    def _by_kind(cls, value: Any) -> Any:
        return feature_class(value["kind"]).model_validate(value) if isinstance(value, dict) else value

    @property
    def length(self) -> int:
        return self.windowing.length(self.conditioning.sfreq)

    def dims(self) -> tuple[int, ...]:
        """The shape of one window's features, as a model is given them."""
        blanks = [np.zeros((1, *shape), np.float32) for shape in self.described_shapes()]
        shapes = [self.feature.derive(blank, self.conditioning.sfreq).shape[1:] for blank in blanks]
        return (sum(shape[0] for shape in shapes), *shapes[0][1:])

    def described_shapes(self) -> list[tuple[int, ...]]:
        """The shape of one window in each part, before anything is derived from it."""
        if self.length < 2:
            raise DataError(
                f"data.window_seconds: {self.windowing.window_seconds:g} s is shorter than two samples. Use a longer "
                "window."
            )
        channels, sfreq = self.conditioning.channels, self.conditioning.sfreq
        return [_described_shape(part, channels, self.length, sfreq) for part in self.feature.parts()]

    def check_rate(self, sfreq: float, source: str) -> None:
        """Refuse a sampling rate that is too low for the features. `source` names where the rate comes from."""
        needs = dict(self.feature.highest_hz())
        if self.conditioning.passband_hz:
            low, high = self.conditioning.passband_hz
            needs[f"data.passband_hz: {low:g}-{high:g} Hz"] = high
        for what, hz in needs.items():
            if hz >= sfreq / 2:
                raise DataError(
                    f"{what} needs a rate above {2 * hz:g} Hz, but {source} has {sfreq:g} Hz. Drop it or narrow it."
                )

    @property
    def rejects(self) -> bool:
        """Whether a window's amplitude decides if it is kept."""
        return bool(self.reject_uv) or self.feature.amplitude_limits_uv() != (0, np.inf)

    def pieces(self, source: Conditioned) -> Iterator[Segment]:
        bands = map(parse_band, self.feature.bands) if isinstance(self.feature, FilteredBandFeature) else ()
        lowest_hz = min((band.low_hz or band.high_hz for band in bands), default=np.inf)
        return source.pieces(self.windowing.window_seconds, lowest_hz)

    def starts(self, piece: Segment) -> NDArray[np.int64]:
        """Return the first sample of each window that starts in the piece, as an index into its `samples`."""
        starts = self.windowing.cut(piece.length, self.conditioning.sfreq).ravel()
        return starts[slice(*np.searchsorted(starts, [piece.inside.start, piece.inside.stop]))] - piece.offset

    def amplitudes(self, piece: Segment) -> list[Samples]:
        """Return the piece's window amplitudes, in blocks, for `windows`. Empty if nothing is rejected by amplitude."""
        return [amplitudes_of(block) for block in self._blocks(piece)] if self.rejects else []

    def windows(self, source: Conditioned, amplitudes: Sequence[Samples], screen: Screen | None) -> NDArray[Any]:
        """Return a table of each window's position and whether it is dropped. `amplitudes` covers all the pieces."""
        sfreq = self.conditioning.sfreq
        tables, samples_before, clips_before = [np.zeros(0, WINDOW)], 0, 0
        for span, length in zip(source.spans, source.lengths, strict=True):
            starts = self.windowing.cut(length, sfreq)
            table = np.zeros(starts.size, WINDOW)
            table["index"] = samples_before + starts.ravel()
            table["start_seconds"] = span.start_seconds + starts.ravel() / sfreq
            if self.windowing.clip_seconds:
                table["clip"] = clips_before + np.repeat(np.arange(len(starts)), starts.shape[1])
            tables.append(table)
            samples_before += length
            clips_before += len(starts)
        table = np.concatenate(tables)
        if amplitudes:
            limits, spares = self.feature.amplitude_limits_uv(), self.spares_quietest
            dropped = rejected(np.concatenate(amplitudes), self.reject_uv, limits, spares_quietest=spares)
            table["dropped"][dropped] = BY_AMPLITUDE
        if screen and len(table):
            starts_seconds, seconds = table["start_seconds"], self.windowing.window_seconds
            share = screen.artifact_share(
                source.signal, source.recording, self.conditioning.channels, starts_seconds, seconds
            )
            table["dropped"][(share > self.screener_share) & (table["dropped"] == KEPT)] = BY_SCREENER
        return table

    def compute(self, segments: Sequence[Segment], part: Feature) -> Samples:
        """Compute one part of the features: (channels, samples), margins included, for a signal; else
        (windows, ...).
        """
        sfreq = self.conditioning.sfreq
        return self.describe([one._replace(samples=part.filter(one.samples, sfreq)) for one in segments], part)

    def describe(self, filtered: Sequence[Segment], part: Feature) -> Samples:
        """Like `compute`, but for segments that the part has already filtered."""
        if part.layout == "signal":
            samples = np.concatenate([one.samples for one in filtered], axis=1)
            largest = np.finfo(part.dtype).max
            return samples if samples.dtype == part.dtype else samples.clip(-largest, largest).astype(part.dtype)
        part = part.on_channels(self.conditioning.channels)
        blocks = (block for one in filtered for block in self._blocks(one))
        described = [part.describe(block, self.conditioning.sfreq).astype(np.float32) for block in blocks]
        return np.concatenate(described) if described else np.zeros(0, np.float32)

    def _blocks(self, piece: Segment) -> Iterator[Samples]:
        """A piece's windows, a bounded number at a time: (windows, channels, samples)."""
        starts, step = self.starts(piece), max(1, _BLOCK_VALUES // (len(piece.samples) * self.length))
        for at in range(0, len(starts), step):
            yield sliding_window_view(piece.samples, self.length, axis=1).swapaxes(0, 1)[starts[at : at + step]]
