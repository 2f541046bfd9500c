"""Check that the GPUs that PyTorch counts really work.

Lightning makes `torch.cuda.is_available()` ask NVIDIA's management library, which only counts the GPUs. The answer is
true even if the driver is too old or the GPU is unsupported.
"""

import torch

from infra.errors import InfraError
from infra.resources import Request

# A GPU that is full, or that another process holds exclusively, is not broken.
_IN_USE = ("out of memory", "CUBLAS_STATUS_ALLOC_FAILED", "busy or unavailable")


def require_local_gpus(request: Request) -> None:
    """Ray also counts GPUs that PyTorch cannot use, such as Apple's, and would run fewer workers, all on the CPU."""
    if request.gpus and not torch.cuda.device_count():
        raise InfraError(
            f"resources.gpus: a trial asks for {request.gpus * request.devices:g}, but no node has one, as PyTorch "
            f"{torch.__version__} finds no CUDA GPU on this machine. Set it to 0, install a CUDA build of PyTorch if "
            "the machine has an NVIDIA GPU, or join a cluster that has GPUs with --address."
        )


def gpu_fault(only: int | None = None) -> str | None:
    """Run a kernel on each visible GPU, or on the given one. Returns None if all of them work, or if there is none."""
    for index in range(torch.cuda.device_count()):
        try:
            if only in (None, index):
                _run_kernel(index)
        except Exception as error:  # PyTorch raises several kinds, including AssertionError.
            if not any(words in str(error) for words in _IN_USE):
                return _explain(index, error)
    return None


def _run_kernel(index: int) -> None:
    ones = torch.ones(8, 8, device=f"cuda:{index}")
    (ones @ ones).sum().item()  # Reading the result waits for the kernels, and so raises their errors.


def _explain(index: int, error: Exception) -> str:
    cause = str(error).strip().partition("\n")[0].rstrip(".")
    return (
        f"PyTorch {torch.__version__} cannot run on GPU {index}: {cause}. Update the NVIDIA driver, install a build of "
        "PyTorch that supports this GPU, or hide the GPU with CUDA_VISIBLE_DEVICES."
    )
