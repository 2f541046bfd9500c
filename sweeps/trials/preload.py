"""What a worker imports as it starts, while the driver is still checking the spec."""

from importlib import import_module

from infra.imports import uncollected

with uncollected():
    import_module("sweeps.trials.worker")
    import_module("infra.tuning")
