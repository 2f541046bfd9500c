"""The base classes of all features."""

from collections.abc import Callable, Collection, Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray

from datamodules.readers.signal import Samples
from datamodules.records import Frozen
from eegsweep_settings import choices, later_setting


class Feature(Frozen):
    """The settings of a feature, and the pure functions that compute it. Nothing in a feature is fitted."""

    kind: str
    """The name of a built-in kind of features, or your own function as `file.py:function`."""

    layout: ClassVar[str]
    """The name of the output's layout. A `signal` is cached whole; the other layouts are cached window by window."""
    in_words: ClassVar[str]
    """What a model is given, as a paper's methods would say it."""
    needs_channels: ClassVar[tuple[str, ...] | None] = None
    by_channel: ClassVar[bool] = False
    """Whether `describe` treats each channel independently, and outputs the channels one after another."""

    @property
    def dtype(self) -> np.dtype[Any]:
        """The data type of the cached values."""
        return np.dtype(np.float32)

    @property
    def pooled(self) -> bool:
        """Whether each window's features are replaced by their mean over the recording."""
        return False

    @property
    def derives(self) -> bool:
        """Whether `derive` changes what is cached."""
        return False

    def on_channels(self, channels: Sequence[str]) -> Self:
        """Return the feature bound to these channels. Only features that need the channels' names override this."""
        return self

    def parts(self) -> tuple[Self, ...]:
        """Return the parts that are cached separately and then joined along a window's first axis."""
        return (self,)

    def highest_hz(self) -> dict[str, float]:
        """Return the frequencies that must be below the Nyquist frequency, keyed by how an error should name them."""
        return {}

    def filter(self, segment: Samples, sfreq: float) -> Samples:
        """Filter a continuous segment, (channels, samples), before it is cut into windows."""
        return segment

    def describe(self, windows: Samples, sfreq: float) -> NDArray[Any]:
        """(windows, channels, samples) -> (windows, ...). Raises DataError where such windows cannot be described."""
        return windows[:, None]

    def described_shape(self, n_chans: int, n_times: int, sfreq: float) -> tuple[int, ...]:
        """The shape of what `describe` gives for one window."""
        return tuple(self.describe(np.zeros((1, n_chans, n_times), np.float32), sfreq).shape[1:])

    def for_any_montage(self, *, average: bool) -> "Feature | None":
        """Return a part to cache for all of a sweep's channels, from which `of_montage` can derive any subset's values.

        Returns None if that is not possible for this feature.
        """
        return self if self.by_channel and (self.layout == "signal" or not average) else None

    def of_montage(self, shared: NDArray[Any], n_chans: int, rows: Sequence[int], *, average: bool) -> NDArray[Any]:
        """Compute the features of the channels at `rows` from `shared`, the cached values for all `n_chans`."""
        return shared.reshape(len(shared), n_chans, -1)[:, rows].reshape(len(shared), -1, *shared.shape[2:])

    def derive(self, described: NDArray[Any], sfreq: float) -> NDArray[Any]:
        """Turn a part's cached rows into the model's input. This runs after pooling, so it need not be linear."""
        return described

    def columns(self, channels: Sequence[str]) -> list[str] | None:
        """Return the name of each value of a vector, as `measure electrode`, or None if the values have no names."""
        return None

    def amplitude_limits_uv(self) -> tuple[float, float]:
        """The peak-to-peak amplitudes between which a window is accepted."""
        return 0.0, np.inf


class VectorFeature(Feature):
    """A row of numbers for each window, which can be averaged over a recording."""

    layout = "vector"

    pool: Literal["window", "recording"] = later_setting("window")
    """With `recording`, the features are averaged over the kept windows of each recording, and the model trains on one
    row for each recording."""

    @property
    def pooled(self) -> bool:
        return self.pool == "recording"

    def parts(self) -> tuple[Self, ...]:
        """Pooling comes after the cache, so pooled and plain features share their files."""
        return tuple(part.model_copy(update={"pool": "window"}) for part in super().parts())


def subset_of(known: Collection[str], noun: str) -> Callable[[Any], tuple[str, ...]]:
    """Return a validator for one name or a list. It sorts the names, so that equal sets compare equal."""

    def validate(value: Any) -> tuple[str, ...]:
        names = list(value) if isinstance(value, list | tuple) else [value]
        for name in names:
            if not isinstance(name, str) or name not in known:
                raise ValueError(f"there is no {noun} {name}. {choices(name, known)}")
        if not names:
            raise ValueError(f"no {noun} is given. Name at least one of {', '.join(known)}")
        return tuple(name for name in known if name in names)

    return validate
