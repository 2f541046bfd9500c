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


@dataclass(frozen=True)
class FitProgress:
    """News of a fit that is still running. It replaces all earlier news of that fit, and a quick fit sends none."""

    fit: Fit
    started_at: float
    curves: dict[str, list[float]]
    """Every epoch so far. After a retry they may be shorter than before."""
    usage: dict[str, float]
    """The worker's `memory_mb` and `cpu_percent`; on a card, `gpu_memory_mb` and `gpu_percent` too."""
    device: str
    node: str


Outcome = Ready | FitProgress | FoldDone | Failure
