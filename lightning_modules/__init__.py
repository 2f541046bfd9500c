"""A LightningModule for each architecture. They know tensors and shapes only, and work with any Trainer."""

from typing import Any

from lightning_modules.table import MODELS, model_class

_KINDS = {entry.class_name: kind for kind, entry in MODELS.items()}
__all__ = sorted(_KINDS)


def __getattr__(name: str) -> Any:
    """Import each class on first use, because importing Lightning takes seconds."""
    if name not in _KINDS:
        raise AttributeError(f"module 'lightning_modules' has no attribute {name!r}")
    return model_class(_KINDS[name])


def __dir__() -> list[str]:
    return __all__
