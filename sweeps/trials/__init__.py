"""What a worker does: train one configuration, fold by fold."""

PRELOAD = ("sweeps.trials.preload",)
"""The modules that a worker of an embedded Ray imports as it starts."""
