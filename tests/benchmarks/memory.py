"""Sample a command's anonymous memory. Mapped files are left out, because the system can drop them at will."""

import re
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

INTERVAL_SECONDS = 0.1


class Sample(NamedTuple):
    at: float
    driver_mb: float
    worker_mb: float
    """Of the largest Ray worker."""
    driver_cpu_seconds: float
    cpu_seconds: dict
    """Of the driver and of each process under it, by id."""


def _anonymous_mb(pid):
    found = re.search(r"RssAnon:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) * 1024 / 1e6 if found else 0.0


def _sample(driver):
    workers, cpu_seconds = [0.0], {driver.pid: sum(driver.cpu_times()[:2])}
    for child in driver.children(recursive=True):
        with suppress(OSError, psutil.Error):
            cpu_seconds[child.pid] = sum(child.cpu_times()[:2])
            if child.name().startswith("ray::"):
                workers.append(_anonymous_mb(child.pid))
    return Sample(time.time(), _anonymous_mb(driver.pid), max(workers), cpu_seconds[driver.pid], cpu_seconds)


@contextmanager
def watching(pid):
    """Yields a list that grows until the block ends. Without a process it stays empty."""
    samples, ended = [], threading.Event()

    def watch():
        while pid and not ended.wait(INTERVAL_SECONDS):
            with suppress(OSError, psutil.Error):
                samples.append(_sample(psutil.Process(pid)))

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield samples
    finally:
        ended.set()
        thread.join()


def peak_mb(samples, of="driver_mb"):
    return max((getattr(sample, of) for sample in samples), default=0.0)
