"""Make the dataset and the model that a spec names, the user's own included."""

from collections.abc import Mapping
from typing import Any

from datamodules.base import EEGDataModule
from datamodules.datasets import DATASETS, dataset_class
from datamodules.preparation.pipeline import Pipeline
from infra import user_code
from lightning_modules.base import EEGModule
from lightning_modules.settings import TrainSettings
from lightning_modules.shape import Shape
from lightning_modules.training import build
from sweeps.errors import Refused, choices
from sweeps.spec.checked import checked
from sweeps.spec.config import model_settings
from sweeps.spec.space import dimension_of
from sweeps.spec.spec import WINDOW_KEYS


def open_dataset(data: Mapping[str, Any], code: Mapping[str, str]) -> EEGDataModule[Any]:
    """From a spec's `data` section. A window that is searched takes its default here."""
    name = data.get("dataset")
    if not isinstance(name, str):
        raise Refused(f"data.dataset: it is required. {choices(name, DATASETS)}")
    dataset = user_code.load_class(name, code) if user_code.is_reference(name) else dataset_class(name)
    if not issubclass(dataset, EEGDataModule):
        raise Refused(f"data.dataset: {name} must be a subclass of datamodules.EEGDataModule, with recordings().")
    if data.get("path") is None:
        raise Refused("data.path: it is required. Pass --data PATH, or add it to the spec.")
    if fixed := [key for key, value in data.items() if dimension_of(value) and key not in WINDOW_KEYS]:
        raise Refused(f"data.{fixed[0]}: of data, only {' and '.join(WINDOW_KEYS)} can be searched. Give one value.")
    return dataset(checked(dataset.Settings, {k: v for k, v in data.items() if not dimension_of(v)}, "data"))


def build_model(
    model: Mapping[str, Any],
    train: Mapping[str, Any],
    pipeline: Pipeline,
    n_classes: int,
    code: Mapping[str, str],
    seed: int = 0,
) -> EEGModule:
    shape = Shape(pipeline.feature.layout, pipeline.dims(), n_classes, pipeline.conditioning.sfreq)  # type: ignore[arg-type]
    own = user_code.load_class(model["kind"], code) if user_code.is_reference(model["kind"]) else None
    return build(model_settings(model), TrainSettings(**train), shape, seed=seed, user_class=own)
