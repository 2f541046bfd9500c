"""Say what a long wait is for, and keep quiet about a short one."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("eegsweep")
_SILENT_SECONDS = 1.5


@contextmanager
def announced(doing: str) -> Iterator[None]:
    """Log `doing` once the block has taken long enough to wonder about."""
    timer = threading.Timer(_SILENT_SECONDS, log.info, ("%s...", doing))
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
