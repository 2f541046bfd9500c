"""Whether the cards that PyTorch counts really work.

Lightning makes `torch.cuda.is_available()` ask the management library, which only counts them. It is true where the
driver is too old or the card unsupported.
"""

import torch

# A card that is full, or that another process holds alone, is not broken.
_IN_USE = ("out of memory", "CUBLAS_STATUS_ALLOC_FAILED", "busy or unavailable")


def card_fault() -> str | None:
    """Run a kernel on each card that this process sees. None where all of them work, or where there is none."""
    for card in range(torch.cuda.device_count()):
        try:
            _run_kernel(card)
        except Exception as error:  # PyTorch raises several kinds, AssertionError among them.
            if not any(words in str(error) for words in _IN_USE):
                return _explain(card, error)
    return None


def _run_kernel(card: int) -> None:
    ones = torch.ones(8, 8, device=f"cuda:{card}")
    (ones @ ones).sum().item()  # Reading the result waits for the kernels, and so raises their errors.


def _explain(card: int, error: Exception) -> str:
    cause = str(error).strip().partition("\n")[0].rstrip(".")
    return (
        f"PyTorch {torch.__version__} cannot run on card {card}: {cause}. Update the driver, install a build of "
        "PyTorch for that card, or hide the card with CUDA_VISIBLE_DEVICES."
    )
