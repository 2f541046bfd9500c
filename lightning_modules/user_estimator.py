"""The user's own scikit-learn estimator or pipeline, behind the same interface as the built-in models."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from eegsweep_settings.user_code import describe
from lightning_modules import storing
from lightning_modules.batches import Batch, preview
from lightning_modules.errors import ModelError
from lightning_modules.estimator import EstimatorModule
from lightning_modules.settings import Scaling
from lightning_modules.shape import Shape
from lightning_modules.user import WrapperSettings, as_channels, construct, parameters_of, unknown_argument

_CHECKED_WINDOWS = 48
_checked: dict[str, Any] = {}
"""The estimators that this process has already checked. Those that differ only in numeric arguments count as one."""


def is_estimator(found: Any) -> bool:
    """Whether a class or an object follows scikit-learn's interface. skorch's does, and a LightningModule does not."""
    is_network = isinstance(found, torch.nn.Module) or (isinstance(found, type) and issubclass(found, torch.nn.Module))
    return hasattr(found, "fit") and not is_network


def make(maker: Any, kind: str, arguments: Mapping[str, Any], shape: Shape) -> Any:
    """Call the class or function, or clone the estimator. Keys such as `svc__C` are passed to `set_params`."""
    if is_estimator(maker) and not isinstance(maker, type):
        from sklearn.base import clone

        made, later = clone(maker, safe=False), dict(arguments)
    else:
        named = [parameter.name for parameter in parameters_of(maker)]
        later = {name: value for name, value in arguments.items() if "__" in name and name not in named}
        made = construct(maker, kind, {name: arguments[name] for name in arguments if name not in later}, shape)
    known = list(made.get_params()) if hasattr(made, "get_params") else []
    if unknown := [name for name in later if name not in known]:
        raise unknown_argument(unknown[0], known, kind)
    return made.set_params(**later) if later else made


class UserEstimator(EstimatorModule):
    """The user's estimator, fitted as by `cross_val_predict`: on unscaled windows in order, without class weights.

    It receives vector features as (windows, features), and all other layouts as (windows, n_chans, n_times).
    """

    Settings = WrapperSettings
    settings: WrapperSettings

    def __init__(self, user_class: Any, **keywords: Any) -> None:
        """`user_class` is an estimator, its class, or a function that returns one."""
        super().__init__(**keywords)
        self._maker = user_class
        self.estimator = self._new_estimator()
        self._classes: list[int] | None = None
        """The classes that it was fitted on. Empty for a regression, and None until it is fitted."""
        self._check_interface()

    def usual_scaling(self) -> Scaling:
        return "none"

    def fit_objective(self, loader: Any) -> None:
        """Do nothing, because the estimator handles class weights and target scaling itself."""

    def training_windows(self, loader: Any) -> Iterator[Batch]:
        return preview(loader, self.objective.as_targets, shuffle=False)

    def fit_arrays(self, x: NDArray[np.float32], y: NDArray[Any], weights: dict[int, float], seed: int) -> None:
        from joblib import parallel_config

        self.estimator = self._new_estimator()
        with parallel_config(backend="threading"):  # Other processes could not import the user's file.
            self.estimator.fit(self._as_input(torch.from_numpy(x)), y)
        self._classes = sorted(weights)

    def forward(self, x: Tensor) -> Tensor:
        if self._classes is None:
            return x.new_zeros(len(x), self.shape.n_outputs)
        return torch.from_numpy(self._outputs(self._as_input(x), self._classes)).float().to(x.device)

    def check(self) -> None:
        """Test fitting and storing a copy on noise. Errors that noise alone could cause are ignored."""
        arguments = {name: value for name, value in self.settings.arguments.items() if type(value) not in (int, float)}
        key = repr((id(self._maker), arguments, self.shape.layout, self.shape.task))
        if key in _checked:
            return
        self.get_extra_state()
        x, y = torch.randn(_CHECKED_WINDOWS, *self.shape.dims), np.arange(_CHECKED_WINDOWS)
        classes = range(self.shape.n_outputs if self.shape.task == "classify" else 0)
        unfitted = self.estimator
        try:
            with warnings.catch_warnings(action="ignore"):
                self.fit_arrays(x.numpy(), y % len(classes) if classes else y / 10, dict.fromkeys(classes, 1.0), 0)
                before = self(x)
        except Exception as error:
            self._refuse_unless_due_to_noise(error)
        else:
            self._check_storing(x, before)
        finally:
            self.estimator, self._classes = unfitted, None
        _checked[key] = self._maker  # Keep a reference, so that no other object can reuse its id.

    def get_extra_state(self) -> Tensor:
        return storing.pack((self.estimator, self._classes), self.settings.kind)

    def set_extra_state(self, state: Tensor) -> None:
        self.estimator, self._classes = storing.unpack(state)

    def _new_estimator(self) -> Any:
        return make(self._maker, self.settings.kind, self.settings.arguments, self.shape)

    def _as_input(self, x: Tensor) -> NDArray[np.float64]:
        return (x if self.shape.layout == "vector" else as_channels(x, self.shape)).double().numpy(force=True)

    def _outputs(self, x: NDArray[np.float64], classes: list[int]) -> NDArray[np.float64]:
        """Values, or logits: from probabilities, else from the decision function, else from the predicted class."""
        estimator = self.estimator
        if not classes:
            return np.asarray(estimator.predict(x), np.float64).reshape(len(x), 1)
        if hasattr(estimator, "predict_proba"):
            scores = np.log(np.maximum(estimator.predict_proba(x), 1e-30))
        elif hasattr(estimator, "decision_function"):
            scores = np.reshape(estimator.decision_function(x), (len(x), -1))
            scores = np.c_[np.zeros(len(x)), scores] if scores.shape[1] == 1 else scores
        else:
            scores = np.where(np.reshape(estimator.predict(x), (-1, 1)) == np.array(classes), 0, np.log(1e-30))
        logits = np.full((len(x), self.shape.n_outputs), -1e4)
        logits[:, classes] = scores
        return logits

    def _check_interface(self) -> None:
        from sklearn.base import is_classifier, is_regressor

        kind, task = self.settings.kind, self.shape.task
        methods = ("predict", "predict_proba", "decision_function") if task == "classify" else ("predict",)
        if not any(hasattr(self.estimator, method) for method in methods):
            raise ModelError(f"model.kind: {kind} cannot predict. End the pipeline with a classifier or a regressor.")
        with suppress(AttributeError):  # The estimator may not have scikit-learn's tags.
            if (is_regressor if task == "classify" else is_classifier)(self.estimator):
                found, wanted = ("regressor", "classifier") if task == "classify" else ("classifier", "regressor")
                raise ModelError(f"model.kind: {kind} is a {found}, but data.task is {task}. Name a {wanted}.")

    def _refuse_unless_due_to_noise(self, error: Exception) -> None:
        kind, shape = self.settings.kind, self.shape
        if "Found array with dim" in str(error):
            raise ModelError(
                f"model.kind: {kind} takes a row of numbers for each window, but these are {shape.layout} features. "
                "Set features.kind to band_power or covariance, or start the pipeline with a step that takes epochs."
            ) from error
        if isinstance(error, TypeError | NameError | AttributeError | ImportError):
            raise ModelError(
                f"model.kind: {kind} fails on {shape.layout} windows of {shape.dims} with {describe(error)}. "
                "Fix it, or change its settings."
            ) from error

    def _check_storing(self, x: Tensor, before: Tensor) -> None:
        stored = self.get_extra_state()
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            self.set_extra_state(stored)
            if torch.allclose(self(x), before, atol=1e-4, equal_nan=True):
                return
        raise ModelError(
            f"model.kind: {self.settings.kind} predicts differently once it is stored and loaded, so it could not be "
            "promoted. Keep its fitted state in arrays and plain attributes, and make its predictions repeatable."
        )
