"""Build the dataset and the model that a spec names, including the user's own classes."""

from collections.abc import Mapping
from functools import partial
from typing import Any, cast

from pytorch_lightning import Callback

from datamodules.base import EEGDataModule
from datamodules.cohort.targets import Outputs
from datamodules.datasets import DATASETS, dataset_class
from datamodules.preparation.pipeline import Pipeline
from datamodules.serving.pipelines import shape_of
from eegsweep_settings import choices, user_code, user_files
from lightning_modules.base import EEGModule
from lightning_modules.settings import CallbackSettings, TrainSettings
from lightning_modules.shape import Shape
from lightning_modules.table import is_fitted_in_one_pass
from lightning_modules.training import build, check, wrapper_for
from lightning_modules.user import UserModule, warn_once
from lightning_modules.user_estimator import UserEstimator
from lightning_modules.user_lightning import is_lightning
from sweeps.errors import Refused, checked
from sweeps.spec.config import model_settings
from sweeps.spec.searchable import SEARCHABLE_KEYS, of_the_sweep
from sweeps.spec.space import dimension_of


def open_dataset(data: Mapping[str, Any], code: Mapping[str, str]) -> EEGDataModule[Any]:
    """Build the dataset from a spec's `data` section. A setting that is searched takes its default here."""
    name = data.get("dataset")
    if not isinstance(name, str):
        raise Refused(f"data.dataset: it is required. {choices(name, DATASETS)}")
    dataset = user_code.load(name, code) if user_code.is_reference(name) else dataset_class(name)
    if not (isinstance(dataset, type) and issubclass(dataset, EEGDataModule)):
        raise Refused(f"data.dataset: {name} must be a subclass of datamodules.EEGDataModule, with recordings().")
    if data.get("path") is None:
        raise Refused("data.path: it is required. Pass --data PATH, or add it to the spec.")
    if fixed := [key for key, value in data.items() if dimension_of(value) and key not in SEARCHABLE_KEYS]:
        raise Refused(
            f"data.{fixed[0]}: this setting cannot be searched. Give one value. In data, only "
            f"{', '.join(SEARCHABLE_KEYS)} can be searched."
        )
    return dataset(checked(dataset.Settings, of_the_sweep(data), "data"))


def build_model(
    model: Mapping[str, Any],
    train: Mapping[str, Any],
    pipeline: Pipeline,
    outputs: Outputs,
    code: Mapping[str, str],
    seed: int = 0,
) -> EEGModule:
    settings, shape = TrainSettings(**user_files.located(train, code)), Shape(**shape_of(pipeline, outputs))
    own = user_code.load(model["kind"], code) if user_code.is_reference(model["kind"]) else None
    module = build(model_settings(user_files.located(model, code)), settings, shape, seed=seed, user_class=own)
    if not settings.init_from or settings.init_from != train["init_from"]:  # A promoted model has no such file.
        module.start_from_pretrained()
    module.callback_makers = [partial(_make_callback, callback, code) for callback in settings.callbacks]
    return module


def fits_in_one_pass(model: Mapping[str, Any], pipeline: Pipeline, outputs: Outputs, code: Mapping[str, str]) -> bool:
    """Whether scikit-learn fits the model, which then has no epochs and trains in one process."""
    if not user_code.is_reference(model["kind"]):
        return is_fitted_in_one_pass(model["kind"])
    settings, shape = model_settings(user_files.located(model, code)), Shape(**shape_of(pipeline, outputs))
    return wrapper_for(user_code.load(model["kind"], code), settings, shape) is UserEstimator


def check_model(module: EEGModule) -> None:
    """Test the user's own model, pretrained weights and callbacks before any trial depends on them."""
    if isinstance(module, UserModule | UserEstimator):
        check(module)
    if module.pretrained and module.pretrained.fresh:
        layers = dict.fromkeys(name.rpartition(".")[0] or name for name in module.pretrained.fresh)
        warn_once(
            f"train.init_from has no weights that fit {', '.join(layers)}. Those layers keep their usual initial "
            "weights."
        )
    for make in module.callback_makers:
        callback = make()
        watched = getattr(callback, "monitor", None) or ""
        if watched.startswith("val") and not module.train_settings.validates:
            raise Refused(
                f"train.callbacks: {type(callback).__name__} monitors {watched}, but no subjects are set aside for "
                "validation. Set train.validation_curves: true."
            )


def _make_callback(settings: CallbackSettings, code: Mapping[str, str]) -> Callback:
    """Build a callback. This happens only when a fit starts, so a promoted model does not need its package."""
    callback_class, arguments = user_code.load(settings.kind, code), settings.model_extra or {}
    if not is_lightning(callback_class, "Callback"):
        raise Refused(f"train.callbacks: {settings.kind} is not a pytorch_lightning.Callback. Name such a class.")
    try:
        return cast(Callback, callback_class(**arguments))
    except Exception as error:
        raise Refused(
            f"train.callbacks: {settings.kind} cannot be built from {arguments}: {user_code.describe(error)}. "
            "Change its arguments."
        ) from error
