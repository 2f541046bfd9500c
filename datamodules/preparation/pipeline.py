"""The one path from a signal to features."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from pydantic import SerializeAsAny, field_validator

from datamodules.errors import DataError
from datamodules.features import FEATURES
from datamodules.features.base import Feature
from datamodules.preparation.conditioning import Conditioning, Segment
from datamodules.readers.signal import Samples, Signal
from datamodules.records import Frozen, Recording
from eegsweep_settings import later_setting

WINDOW = np.dtype([("index", "i8"), ("start_seconds", "f8"), ("clip", "i4"), ("dropped", "i1")])
"""`index` is the window's first sample in a cached signal. `dropped` is one of the next three."""
KEPT, BY_AMPLITUDE, BY_SCREENER = 0, 1, 2
_BLOCK_VALUES = 1 << 21


class Screen(Protocol):
    """A promoted artifact screener, as far as preparation needs to know it."""

    @property
    def key(self) -> str:
        """Differs wherever the grades could."""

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
def _dims(feature: Feature, channels: int, length: int, sfreq: float) -> tuple[int, ...]:
    """Found by describing a blank window, which every fold of every trial would otherwise repeat."""
    blank = np.zeros((1, channels, length), np.float32)
    shapes = [feature.derive(part.describe(blank, sfreq), sfreq).shape[1:] for part in feature.parts()]
    return (sum(shape[0] for shape in shapes), *shapes[0][1:])


class Pipeline(Frozen):
    """Everything that shapes a model's input. A promoted model stores it, and runs it as training did."""

    conditioning: Conditioning
    windowing: Windowing
    feature: SerializeAsAny[Feature]
    reject_uv: float | None = None
    screener_share: float = 0.0
    spares_quietest: bool = later_setting(False)
    """A recording that `reject_uv` would empty keeps its quietest window, so all limits score the same people."""

    @field_validator("feature", mode="before")
    @classmethod
    def _by_kind(cls, value: Any) -> Any:
        return FEATURES[value["kind"]].model_validate(value) if isinstance(value, dict) else value

    @property
    def length(self) -> int:
        return self.windowing.length(self.conditioning.sfreq)

    def dims(self) -> tuple[int, ...]:
        """The shape of one window's features."""
        if self.length < 2:
            raise DataError(f"data.window_seconds: {self.windowing.window_seconds:g} s is under two samples. Raise it.")
        return _dims(self.feature, len(self.conditioning.channels), self.length, self.conditioning.sfreq)

    def check_rate(self, sfreq: float, source: str) -> None:
        """Refuse a rate too low for the features. `source` says whose rate it is."""
        needs = dict(self.feature.highest_hz())
        if self.conditioning.passband_hz:
            low, high = self.conditioning.passband_hz
            needs[f"data.passband_hz: {low:g}-{high:g} Hz"] = high
        for what, hz in needs.items():
            if hz >= sfreq / 2:
                raise DataError(
                    f"{what} needs a rate above {2 * hz:g} Hz, but {source} has {sfreq:g} Hz. Drop it or narrow it."
                )

    def windows(
        self, segments: Sequence[Segment], signal: Signal, recording: Recording, screen: Screen | None
    ) -> NDArray[Any]:
        """Where each window lies, and whether it is dropped."""
        sfreq = self.conditioning.sfreq
        lowest, highest = self.feature.amplitude_limits_uv()
        highest = min(highest, self.reject_uv or np.inf)
        tables, samples_before, clips_before = [np.zeros(0, WINDOW)], 0, 0
        swings = [np.zeros(0)]
        for segment in segments:
            starts = self.windowing.cut(segment.samples.shape[1], sfreq)
            table = np.zeros(starts.size, WINDOW)
            table["index"] = samples_before + starts.ravel()
            table["start_seconds"] = segment.start_seconds + starts.ravel() / sfreq
            if self.windowing.clip_seconds:
                table["clip"] = clips_before + np.repeat(np.arange(len(starts)), starts.shape[1])
            if starts.size and (lowest > 0 or highest < np.inf):
                swing = np.concatenate([np.ptp(block, axis=-1).max(axis=-1) for block in self._blocks(segment.samples)])
                table["dropped"][(swing < lowest) | (swing >= highest)] = BY_AMPLITUDE
                swings.append(swing)
            tables.append(table)
            samples_before += segment.samples.shape[1]
            clips_before += len(starts)
        table = np.concatenate(tables)
        if self.spares_quietest and len(table) and (table["dropped"] == BY_AMPLITUDE).all():
            table["dropped"][np.concatenate(swings).argmin()] = KEPT
        if screen and len(table):
            share = screen.artifact_share(
                signal, recording, self.conditioning.channels, table["start_seconds"], self.windowing.window_seconds
            )
            table["dropped"][(share > self.screener_share) & (table["dropped"] == KEPT)] = BY_SCREENER
        return table

    def compute(self, segments: Sequence[Segment], part: Feature) -> Samples:
        """One part of the features: (channels, samples) for a signal, else (windows, ...)."""
        sfreq = self.conditioning.sfreq
        filtered = (part.filter(segment.samples, sfreq) for segment in segments)
        if part.layout == "signal":
            return np.concatenate([np.zeros((len(self.conditioning.channels), 0), np.float32), *filtered], axis=1)
        described = [part.describe(block, sfreq).astype(np.float32) for one in filtered for block in self._blocks(one)]
        return np.concatenate(described) if described else np.zeros(0, np.float32)

    def _blocks(self, samples: Samples) -> Iterator[Samples]:
        """A segment's windows, a bounded number at a time: (windows, channels, samples)."""
        starts = self.windowing.cut(samples.shape[1], self.conditioning.sfreq).ravel()
        step = max(1, _BLOCK_VALUES // (len(samples) * self.length))
        for at in range(0, len(starts), step):
            yield sliding_window_view(samples, self.length, axis=1).swapaxes(0, 1)[starts[at : at + step]]
