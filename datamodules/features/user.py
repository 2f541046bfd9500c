"""The user's own features: `function(windows, sfreq, **settings)`, which returns a row for each window."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from datamodules.errors import DataError
from datamodules.features.base import VectorFeature
from datamodules.readers.signal import Samples
from datamodules.user_function import UserFunction
from eegsweep_settings import later_setting

_PROBE_UV = 20.0


class UserFeature(UserFunction, VectorFeature):
    """Further axes of the function's result are flattened, so that a window is one vector."""

    model_config = UserFunction.model_config
    section = "features"
    in_words = "features of our own"

    input_channels: tuple[str, ...] = later_setting(())
    """The pipeline sets them for each call. The function gets them as `channel_names`."""

    def on_channels(self, channels: Sequence[str]) -> Self:
        return self.model_copy(update={"input_channels": tuple(channels)})

    def describe(self, windows: Samples, sfreq: float) -> NDArray[Any]:
        width, rows = _width(self, windows.shape[-1], sfreq), self._rows(windows, sfreq)
        if rows.shape[1] != width:
            raise DataError(
                f"features: {self.kind} returned {rows.shape[1]} values per window for some windows, and {width} for "
                "others. Return the same number of values for every window."
            )
        if not (finite := np.isfinite(rows)).all():
            raise DataError(
                f"features: {self.kind} returned NaN or infinity in column {(~finite).any(axis=0).argmax()}, for "
                f"{(~finite).any(axis=1).sum()} of {len(rows)} windows. Return finite values, for a flat channel too."
            )
        return rows

    def described_shape(self, n_chans: int, n_times: int, sfreq: float) -> tuple[int, ...]:
        return (_width(self, n_times, sfreq),)

    def _rows(self, windows: NDArray[Any], sfreq: float) -> NDArray[np.float32]:
        # MNE's and many other functions take only float64.
        result = self.call(windows.astype(np.float64), sfreq, channel_names=list(self.input_channels))
        try:
            values = np.asarray(result)
            if values.dtype.kind not in "biuf":
                raise TypeError
        except (TypeError, ValueError, RuntimeError):
            raise DataError(
                f"features: {self.kind} returned a {type(result).__name__} that is not an array of real numbers. "
                "Return an array with a row for each window."
            ) from None
        if values.shape[:1] != windows.shape[:1] or not values.size:
            raise DataError(
                f"features: {self.kind} returned shape {values.shape} for windows of shape {windows.shape}. "
                "Return an array with a row for each window."
            )
        with np.errstate(over="ignore"):
            return values.reshape(len(windows), -1).astype(np.float32)


@lru_cache(maxsize=256)
def _width(feature: UserFeature, n_times: int, sfreq: float) -> int:
    """Return the number of values per window. It is measured on noise, as a logarithm or inverse fails on zeros."""
    n_chans = len(feature.input_channels)
    # The counts must differ, or one row per channel would look like one row per window.
    n_windows = 3 if n_chans == 2 else 2
    noise = np.random.default_rng(0).normal(0, _PROBE_UV, (n_windows, n_chans, n_times))
    return int(feature._rows(noise, sfreq).shape[1])
