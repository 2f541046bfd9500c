"""What the Ray side of a run needs to know about a worker's results. Importing this does not import Ray."""

import os
import signal
import sys
import threading
from dataclasses import dataclass

SAVE_SECONDS = 20.0
"""How long workers have after SIGTERM to save their work. SLURM and Kubernetes allow 30 s by default."""


class Update:
    """A result that reports on work in progress. It neither ends an order nor restarts its time limit."""


class Abort:
    """A result after which the order cannot continue. If one rank returns it, all the ranks are stopped."""


class ReplaceWorker(Abort):
    """A result after which the worker's process is unusable, and must be replaced."""


@dataclass(frozen=True)
class RankLost(ReplaceWorker):
    """One of the processes that share an order died or hung. The order is retried, as after the death of a worker."""

    cause: str


ASKED_TO_STOP = threading.Event()
"""Set in a worker when it or its driver has received SIGTERM. The work should save its progress, and then end."""


class _Sigterm:
    """Delays SIGTERM in a worker that has unsaved work."""

    received = has_unsaved_work = False

    def handle(self) -> None:
        """Install the handler. Python allows this only on the main thread."""

        def delay(*_: object) -> None:
            if not self.has_unsaved_work:
                os._exit(1)  # Ray's own handler raises SystemExit, which would count as an error of the trial.
            self.received = True
            ASKED_TO_STOP.set()
            last_resort = threading.Timer(SAVE_SECONDS, os._exit, [1])
            last_resort.daemon = True
            last_resort.start()

        signal.signal(signal.SIGTERM, delay)
        if sys.platform != "win32":  # The processes of an embedded Ray start with the signal blocked.
            signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})


SIGTERM = _Sigterm()
