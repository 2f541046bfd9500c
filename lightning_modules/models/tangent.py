"""A linear model in the tangent space of covariance matrices, at the mean of the training set."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from pydantic import PositiveFloat
from torch import Tensor

from lightning_modules.errors import ModelError
from lightning_modules.models.linear import Linear, LinearSettings
from lightning_modules.settings import Scaling


class TangentSettings(LinearSettings):
    kind: str = "tangent"
    c: PositiveFloat = 0.1


class Tangent(Linear):
    """Logistic or ridge regression in the tangent space of covariance matrices.

    It takes only `covariance` features, which hold the upper triangle of a matrix logarithm for each band.
    `train.scaling: auto` means `none`.

    Args:
        **keywords: A DataModule's `shape`, the settings of the model `tangent`, and those of `train`.

    Example:
        from datamodules import Simulated
        from lightning_modules import Tangent

        data = Simulated(path="simulated", features="covariance")
        model = Tangent(**data.shape, c=0.1)
    """

    Settings = TangentSettings
    whitener: Tensor  # (bands, n_chans, n_chans): the mean matrix to the power of -1/2

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        if self.scaler.scaling != "none":
            raise ModelError(
                "train.scaling: tangent needs unscaled covariance matrices, but the scaling is "
                f"{self.scaler.scaling}. Set it to auto."
            )
        bands, (values,) = self.shape.n_parts, self.shape.dims
        n_chans = math.isqrt(2 * values // bands)
        if bands * n_chans * (n_chans + 1) != 2 * values:
            raise ModelError(
                f"model.kind: tangent takes covariance matrices, but {values} values do not make {bands} of them. "
                "Set features.kind to covariance."
            )
        self.register_buffer("whitener", torch.eye(n_chans, dtype=torch.float64).repeat(bands, 1, 1))

    def usual_scaling(self) -> Scaling:
        return "none"

    def fit_arrays(self, x: NDArray[np.float32], y: NDArray[Any], weights: dict[int, float], seed: int) -> None:
        from sklearn.preprocessing import StandardScaler

        windows = torch.from_numpy(x)
        self._centre_at(windows.mean(0))
        vectors = torch.cat([self.tangent_vectors(block) for block in windows.split(1024)]).numpy()
        standard = StandardScaler().fit(vectors)
        super().fit_arrays(standard.transform(vectors), y, weights, seed)
        # The standardisation is linear too, so it goes into the weights.
        self.weight /= torch.from_numpy(standard.scale_).float()
        self.bias -= self.weight @ torch.from_numpy(standard.mean_).float()

    @property
    def has_input_statistics(self) -> bool:
        return True

    def fit_input_statistics(self, batches: Iterable[Tensor]) -> None:
        """Riemannian re-centring (Zanini et al. 2018)."""
        sums, counts = zip(*((x.double().sum(0), len(x)) for x in batches), strict=True)
        self._centre_at(torch.stack(sums).sum(0) / sum(counts))

    def tangent_vectors(self, x: Tensor) -> Tensor:
        covariances = _on_eigenvalues(self._matrices(x), torch.exp)  # (batch, bands, n_chans, n_chans)
        whitened = self.whitener @ covariances @ self.whitener
        logarithms = _on_eigenvalues(whitened, lambda values: values.clamp_min(1e-30).log())
        rows, columns, lengths = self._triangle()
        return (logarithms[..., rows, columns] * lengths).flatten(1).float()

    def forward(self, x: Tensor) -> Tensor:
        # The windows of a pooled recording are equal, and are decomposed once.
        distinct, place = x.nan_to_num().unique_consecutive(dim=0, return_inverse=True)
        outputs = super().forward(self.tangent_vectors(distinct))[place]
        return outputs.masked_fill(x.isnan().any(1, keepdim=True), torch.nan)

    def _centre_at(self, mean: Tensor) -> None:
        self.whitener.copy_(_on_eigenvalues(-self._matrices(mean[None])[0] / 2, torch.exp))

    def _triangle(self) -> tuple[Tensor, Tensor, Tensor]:
        """Return each vector entry's row, column and weight.

        Off-diagonal entries have weight sqrt(2), as they occur twice.
        """
        n_chans = self.whitener.shape[-1]
        rows, columns = torch.triu_indices(n_chans, n_chans, device=self.whitener.device)
        return rows, columns, torch.where(rows == columns, 1.0, math.sqrt(2))

    def _matrices(self, x: Tensor) -> Tensor:
        rows, columns, lengths = self._triangle()
        entries = x.double().unflatten(1, (len(self.whitener), -1)) / lengths
        matrices: Tensor = entries.new_zeros(len(x), *self.whitener.shape)
        matrices[..., rows, columns] = entries
        matrices[..., columns, rows] = entries
        return matrices


def _on_eigenvalues(matrices: Tensor, function: Callable[[Tensor], Tensor]) -> Tensor:
    values, vectors = torch.linalg.eigh(matrices)
    result: Tensor = (vectors * function(values).unsqueeze(-2)) @ vectors.mT
    return result
