"""What Ray Tune's side of a run needs to know of a worker's results. Importing this does not import Ray."""

import threading


class News:
    """A result that tells how a piece of work is going. It neither ends an order nor restarts its time limit."""


class LastWord:
    """A result after which the worker cannot be trusted. Its process is replaced."""


ASKED_TO_STOP = threading.Event()
"""Set in a worker when it or its driver got SIGTERM. The work should hand over what it has, and then end."""
