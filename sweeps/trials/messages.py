"""What the driver sends to a worker, and what comes back."""

from dataclasses import dataclass

from sweeps.ledger.fits import Fit, FoldDone
from sweeps.spec.config import Config


@dataclass(frozen=True)
class WorkOrder:
    """Some fits of one configuration, for one worker to train in turn."""

    key: str
    """The ledger's folder for its results."""
    config: Config
    fits: tuple[Fit, ...]
    plan_name: str = ""
    """Which of the context's plans it follows."""


@dataclass(frozen=True)
class Ready:
    """The features are prepared, and the first fold begins."""


@dataclass(frozen=True)
class Failure:
    cause: str
    fatal: bool = False
    """It lies not with the configuration but with the data or the machine, so the sweep stops."""
    trace: str = ""


Outcome = Ready | FoldDone | Failure
