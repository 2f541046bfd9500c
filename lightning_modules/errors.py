"""What can go wrong with a model."""


class ModelError(ValueError):
    """A model or training setting cannot be used. The message names the setting, its value and the fix."""


class Diverged(RuntimeError):
    """The loss, the weights or the outputs turned NaN or infinite."""
