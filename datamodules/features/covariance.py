"""How channels vary together within each band."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from datamodules.features.bands import FilteredBandFeature
from datamodules.features.base import Feature, VectorFeature
from datamodules.readers.signal import Samples


class Covariance(VectorFeature, FilteredBandFeature):
    """The matrix logarithm of each band's covariance between channels."""

    in_words = "the matrix logarithm of the covariance between band-pass filtered channels"

    shrinkage: Annotated[float, Field(gt=0, le=1)] = 1e-3
    """The fraction of the mean variance that is added to the diagonal. It keeps the matrix invertible with an average
    reference."""
    normalize: Literal["none", "trace", "correlation"] = "none"
    """`trace` divides each matrix by the mean of its diagonal, which removes the overall amplitude. `correlation` turns
    it into a correlation matrix, which removes each channel's amplitude."""

    def describe(self, windows: Samples, sfreq: float) -> NDArray[Any]:
        return self._logarithm(_covariances(windows))

    def for_any_montage(self, *, average: bool) -> Feature:
        return _PlainCovariance(kind="plain_covariance", bands=self.bands)

    def of_montage(self, shared: NDArray[Any], n_chans: int, rows: Sequence[int], *, average: bool) -> NDArray[Any]:
        place = np.zeros((n_chans, n_chans), int)
        place[np.triu_indices(n_chans)] = np.arange(shared.shape[1])
        covariance = shared[:, np.maximum(place, place.T)[np.ix_(rows, rows)]].astype(np.float64)
        if average:
            centring = np.eye(len(rows)) - 1 / len(rows)
            covariance = centring @ covariance @ centring
        return self._logarithm(covariance)

    def _logarithm(self, covariance: NDArray[np.float64]) -> NDArray[Any]:
        variance = np.einsum("wcc->wc", covariance) + 1e-12
        if self.normalize == "correlation":
            covariance = covariance / np.sqrt(variance[:, :, None] * variance[:, None, :])
        elif self.normalize == "trace":
            covariance = covariance / variance.mean(axis=1)[:, None, None]
        n_chans = covariance.shape[1]
        floor = self.shrinkage * np.einsum("wcc->w", covariance) / n_chans + 1e-12
        values, vectors = np.linalg.eigh(covariance + floor[:, None, None] * np.eye(n_chans))
        logarithm = (vectors * np.log(values)[:, None, :]) @ vectors.transpose(0, 2, 1)
        rows, columns = np.triu_indices(n_chans)
        # Scale off-diagonal entries by sqrt(2), so that distances between vectors equal those between matrices.
        return np.asarray(logarithm[:, rows, columns] * np.where(rows == columns, 1.0, np.sqrt(2.0)))


class _PlainCovariance(VectorFeature, FilteredBandFeature):
    """The upper triangle of the raw covariance, from which the covariance of any subset of channels is derived."""

    def describe(self, windows: Samples, sfreq: float) -> NDArray[Any]:
        return _covariances(windows)[:, *np.triu_indices(windows.shape[1])]


def _covariances(windows: Samples) -> NDArray[np.float64]:
    centred = (windows - windows.mean(axis=-1, keepdims=True)).astype(np.float64)
    return np.asarray(centred @ centred.transpose(0, 2, 1) / centred.shape[-1])
