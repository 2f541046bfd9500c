"""What a worker imports as it starts, while the driver is still checking the spec."""

import os
from importlib import import_module

from infra.imports import uncollected

os.environ.setdefault("OMP_NUM_THREADS", "1")  # Ray sets it only when a job starts.
with uncollected():
    import_module("sweeps.trials.worker")
    import_module("infra.tuning")
