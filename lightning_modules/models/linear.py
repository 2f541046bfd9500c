"""A linear model with an L2 penalty: logistic regression for classes, and ridge regression for values."""

import warnings
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor

from lightning_modules.estimator import EstimatorModule
from lightning_modules.settings import ModelSettings

_ABSENT = -1e4
"""The logit of a class that no training window has."""


class LinearSettings(ModelSettings):
    kind: str = "linear"
    c: PositiveFloat = 1.0
    """The inverse strength of the L2 penalty: a smaller value regularises more. A ridge regression's alpha is 1 /
    `c`."""
    iterations: PositiveInt = 300
    """The largest number of iterations of the solver."""


class Linear(EstimatorModule):
    """Logistic regression, or ridge regression for numeric labels, fitted by scikit-learn.

    `train.scaling: auto` means `channel`.

    Args:
        **keywords: A DataModule's `shape`, the settings of the model `linear`, and those of `train`.

    Example:
        from datamodules import Simulated
        from lightning_modules import Linear

        data = Simulated(path="simulated", features="band_power")
        model = Linear(**data.shape, c=0.1)
    """

    Settings = LinearSettings
    weight: Tensor
    bias: Tensor
    settings: LinearSettings

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        shape = self.shape
        self.register_buffer("weight", torch.zeros(shape.n_outputs, shape.dims[0]))
        self.register_buffer("bias", torch.zeros(shape.n_outputs))

    def fit_arrays(self, x: NDArray[np.float32], y: NDArray[Any], weights: dict[int, float], seed: int) -> None:
        if self.shape.task == "regress":
            self._fit_ridge(x, y)
        else:
            self._fit_logistic(x, y, weights)

    def _fit_ridge(self, x: NDArray[np.float32], y: NDArray[np.float64]) -> None:
        from sklearn.linear_model import Ridge

        # Correlated features make the normal equations too ill-conditioned for single precision.
        model = Ridge(alpha=1 / self.settings.c, copy_X=False).fit(x.astype(np.float64), y)
        self.weight.copy_(torch.from_numpy(model.coef_))
        self.bias.fill_(model.intercept_)

    def _fit_logistic(self, x: NDArray[np.float32], y: NDArray[np.int64], weights: dict[int, float]) -> None:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.linear_model import LogisticRegression

        classes = sorted(weights)
        self.weight.zero_()
        self.bias.fill_(_ABSENT)
        self.bias[classes] = 0
        if len(classes) == 1:
            return
        model = LogisticRegression(C=self.settings.c, class_weight=weights, max_iter=self.settings.iterations)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            model.fit(x, y)
        rows = classes[-len(model.coef_) :]  # of two classes, only the second has coefficients
        self.weight[rows] = torch.from_numpy(model.coef_).float()
        self.bias[rows] = torch.from_numpy(model.intercept_).float()

    def forward(self, x: Tensor) -> Tensor:
        return F.linear(x, self.weight, self.bias)
