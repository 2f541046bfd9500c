"""Speed up the import of large libraries."""

import atexit
import gc
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module


@contextmanager
def uncollected() -> Iterator[None]:
    """Pause garbage collection during imports, and exclude their millions of long-lived objects from later scans."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        atexit.register(_unfreeze_for_triton)
        if enabled:
            gc.enable()


def skip_collection_at_exit() -> None:
    """Let the process end without a last garbage collection, which would scan every object of the libraries."""
    atexit.register(_unfreeze_for_triton)  # Exit handlers run in reverse order.
    atexit.register(gc.freeze)


def _unfreeze_for_triton() -> None:
    """PyTorch's CUDA build imports Triton, which prints a long report of leaks if its objects are never collected."""
    if "triton" in sys.modules:
        gc.unfreeze()


@contextmanager
def importing(name: str) -> Iterator[None]:
    """Import a module on another thread while the block waits for something. Its errors show at its next import."""
    with ThreadPoolExecutor(1) as pool:
        pool.submit(import_module, name)
        yield
