"""A LightningDataModule for each dataset, by its class name, and the four names that a dataset of your own needs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from datamodules.datasets import DATASETS

if TYPE_CHECKING:
    from datamodules.base import EEGDataModule as EEGDataModule
    from datamodules.records import Event as Event
    from datamodules.records import Recording as Recording
    from datamodules.settings import DataSettings as DataSettings

_HOMES = {"DataSettings": "settings", "EEGDataModule": "base", "Event": "records", "Recording": "records"}
for _entry in DATASETS.values():
    _module, _class_name = _entry.target.split(":")
    _HOMES[_class_name] = f"datasets.{_module}"
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    """Import each name on first use, because importing Lightning takes seconds."""
    if name not in _HOMES:
        raise AttributeError(f"module 'datamodules' has no attribute {name!r}")
    return getattr(import_module(f"datamodules.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
