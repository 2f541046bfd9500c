"""What a worker's exception means for the trial, the worker and the sweep."""

import traceback

import torch

from datamodules.errors import DataError
from eegsweep_settings.user_code import describe, location, with_own_paths
from infra.errors import InfraError
from lightning_modules.errors import Diverged
from sweeps.errors import DISK_FULL, REFUSALS, disk_full
from sweeps.trials.messages import Failure, GPUFailure

_OUT_OF_MEMORY = ("can't allocate memory", "CUDA error: out of memory", "_STATUS_ALLOC_FAILED")
_GPU_ERRORS = ("CUDA error", "CUBLAS_STATUS", "CUDNN_STATUS", "cuDNN error", "cuFFT error")


def explain(error: BaseException, *, features_ready: bool) -> Failure:
    text, trace = str(error), with_own_paths("".join(traceback.format_exception(error)))
    if isinstance(error, OSError) and error.errno in DISK_FULL:
        return Failure(disk_full(error), fatal=True)
    if isinstance(error, DataError | InfraError | OSError) and not features_ready:
        return Failure(text, fatal=True)
    if isinstance(error, torch.OutOfMemoryError | MemoryError) or any(sign in text for sign in _OUT_OF_MEMORY):
        if not features_ready:
            return Failure(
                "The worker ran out of memory while it loaded the cached features. Use smaller features or fewer "
                "windows, or give each worker more memory: a higher resources.cpus runs fewer workers at once."
            )
        return Failure(
            "The trial ran out of memory. Lower train.batch_size, or raise resources.gpus or resources.cpus so that "
            "fewer trials run at once."
        )
    if isinstance(error, (Diverged, *REFUSALS)):
        return Failure(text)
    if any(sign in text for sign in _GPU_ERRORS):
        cause = text.strip().splitlines()[0]
        return GPUFailure(
            f"The GPU reported an error: {cause}. Run the trial on the CPU to find the cause.", trace=trace
        )
    return Failure(describe(error) if location(error) else f"{type(error).__name__}: {error}", trace=trace)
