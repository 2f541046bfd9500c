"""What every feature has."""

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

    layout: ClassVar[str]
    """The shape's name. A `signal` is cached whole and windows index it; the others are cached by window."""
    in_words: ClassVar[str]
    """What a model is given, as a paper's methods would say it."""
    needs_channels: ClassVar[tuple[str, ...] | None] = None
    by_channel: ClassVar[bool] = False
    """Whether `describe` treats each channel on its own, and gives them one after the other."""

    @property
    def dtype(self) -> np.dtype[Any]:
        """Of the cached values."""
        return np.dtype(np.float32)

    @property
    def pooled(self) -> bool:
        """Whether each window stands for the mean of its recording's windows."""
        return False

    @property
    def derives(self) -> bool:
        """Whether `derive` changes what is cached."""
        return False

    def on_channels(self, channels: Sequence[str]) -> Self:
        """The part that describes windows of these channels, for a feature that needs their names."""
        return self

    def parts(self) -> tuple[Self, ...]:
        """The pieces that are cached apart, and joined along a window's first axis."""
        return (self,)

    def highest_hz(self) -> dict[str, float]:
        """The frequencies that must lie below the Nyquist rate, each under the words that name it in an error."""
        return {}

    def filter(self, segment: Samples, sfreq: float) -> Samples:
        """Filter an unbroken segment, (channels, samples), before it is cut into windows."""
        return segment

    def describe(self, windows: Samples, sfreq: float) -> NDArray[Any]:
        """(windows, channels, samples) -> (windows, ...). Raises DataError where such windows cannot be described."""
        return windows[:, None]

    def described_shape(self, n_chans: int, n_times: int, sfreq: float) -> tuple[int, ...]:
        """The shape of what `describe` gives for one window."""
        return tuple(self.describe(np.zeros((1, n_chans, n_times), np.float32), sfreq).shape[1:])

    def for_any_montage(self, *, average: bool) -> "Feature | None":
        """The part to cache for all of a sweep's channels, if `of_montage` can get this part from it for some."""
        return self if self.by_channel and (self.layout == "signal" or not average) else None

    def of_montage(self, shared: NDArray[Any], n_chans: int, rows: Sequence[int], *, average: bool) -> NDArray[Any]:
        """What `describe` gives for the channels at `rows`, from what `for_any_montage` gave for `n_chans`."""
        return shared.reshape(len(shared), n_chans, -1)[:, rows].reshape(len(shared), -1, *shared.shape[2:])

    def derive(self, described: NDArray[Any], sfreq: float) -> NDArray[Any]:
        """What a model is given of a part's cached rows. It comes after pooling, so it need not be linear."""
        return described

    def columns(self, channels: Sequence[str]) -> list[str] | None:
        """The name of each value of a vector, as `measure place`. None where they have no names."""
        return None

    def amplitude_limits_uv(self) -> tuple[float, float]:
        """The peak-to-peak amplitudes between which a window is accepted."""
        return 0.0, np.inf


class VectorFeature(Feature):
    """A row of numbers for each window, which can be averaged over a recording."""

    layout = "vector"

    pool: Literal["window", "recording"] = later_setting("window")

    @property
    def pooled(self) -> bool:
        return self.pool == "recording"

    def parts(self) -> tuple[Self, ...]:
        """Pooling comes after the cache, so pooled and plain features share their files."""
        return tuple(part.model_copy(update={"pool": "window"}) for part in super().parts())


def subset_of(known: Collection[str], noun: str) -> Callable[[Any], tuple[str, ...]]:
    """A validator of one name or several. It puts them in order, so that equal sets are equal settings."""

    def validate(value: Any) -> tuple[str, ...]:
        names = list(value) if isinstance(value, list | tuple) else [value]
        for name in names:
            if not isinstance(name, str) or name not in known:
                raise ValueError(f"there is no {noun} {name}. {choices(name, known)}")
        if not names:
            raise ValueError(f"no {noun} is given. Name at least one of {', '.join(known)}")
        return tuple(name for name in known if name in names)

    return validate
