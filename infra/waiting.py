"""Tell the user what a long wait is for and how far the work has come. Short waits print nothing."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from time import monotonic

log = logging.getLogger("eegsweep")
_SILENT_SECONDS = 1.5
_SECONDS_BETWEEN_LINES = 5.0
_PARTS = 4

Advance = Callable[[], None]
"""Called each time one more item is done."""
Display = Callable[[str, int], AbstractContextManager[Advance]]


@contextmanager
def announced(doing: str) -> Iterator[None]:
    """Log `doing` if the block takes more than a second or two."""
    timer = threading.Timer(_SILENT_SECONDS, log.info, ("%s...", doing))
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def counting(doing: str, total: int) -> AbstractContextManager[Advance]:
    """Show progress through `total` items: as a few log lines, or as the command line's bar on a terminal."""
    return display.get()(doing, total)


@contextmanager
def _as_log_lines(doing: str, total: int) -> Iterator[Advance]:
    """Log a line after each quarter of the work but the last, unless that quarter took only a few seconds."""
    done, logged_at = 0, monotonic()

    def advance() -> None:
        nonlocal done, logged_at
        done += 1
        ends_a_part = done < total and _PARTS * done // total > _PARTS * (done - 1) // total
        if ends_a_part and monotonic() - logged_at > _SECONDS_BETWEEN_LINES:
            log.info("%s: %d of %d done.", doing, done, total)
            logged_at = monotonic()

    yield advance


display: ContextVar[Display] = ContextVar("display", default=_as_log_lines)
"""How `counting` shows progress."""
