"""From files to recordings, windows, features and folds. These names are what a dataset of your own needs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from datamodules.base import EEGDataModule
    from datamodules.records import Event, Recording
    from datamodules.settings import DataSettings

__all__ = ["DataSettings", "EEGDataModule", "Event", "Recording"]
_HOMES = {"DataSettings": "settings", "EEGDataModule": "base", "Event": "records", "Recording": "records"}


def __getattr__(name: str) -> Any:
    """Imported on first use: Lightning takes seconds."""
    if name not in _HOMES:
        raise AttributeError(f"module 'datamodules' has no attribute {name!r}")
    return getattr(import_module(f"datamodules.{_HOMES[name]}"), name)
