"""Speed up the import of large libraries."""

import gc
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
        if enabled:
            gc.enable()


@contextmanager
def importing(name: str) -> Iterator[None]:
    """Import a module on another thread while the block waits for something. Its errors show at its next import."""
    with ThreadPoolExecutor(1) as pool:
        pool.submit(import_module, name)
        yield
