"""Import large libraries sooner."""

import gc
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module


@contextmanager
def uncollected() -> Iterator[None]:
    """Imports make millions of objects that never die. Keep the collector from walking them, now and later."""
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
