"""What the driver sends to a worker, and what comes back."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from infra.orders import LastWord, News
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
    checkpoints: Mapping[Fit, bytes] = field(default_factory=dict, repr=False)
    """Of the fits that were begun before."""
    fingerprint: str | None = None
    """To be stored with each result."""


@dataclass(frozen=True)
class Ready:
    """The features are prepared, and the first fold begins."""


@dataclass(frozen=True)
class FitProgress(News):
    """News of a fit that is still running. It replaces all earlier news of that fit, and a quick fit sends none."""

    fit: Fit
    started_at: float
    curves: dict[str, list[float]]
    """Every epoch so far. After a retry they may be shorter than before."""
    usage: dict[str, float]
    """The worker's `memory_mb` and `cpu_percent`; on a card, `gpu_memory_mb` and `gpu_percent` too."""
    device: str
    node: str
    loss_by_step: dict[int, float] = field(default_factory=dict)


@dataclass(frozen=True)
class FitCheckpoint(News):
    fit: Fit
    content: bytes = field(repr=False)


@dataclass(frozen=True)
class Failure:
    cause: str
    fatal: bool = False
    """It lies not with the configuration but with the data or the machine, so the sweep stops."""
    trace: str = ""


@dataclass(frozen=True)
class CardFailure(Failure, LastWord):
    """After an error on its card, every later call to CUDA in that process fails."""


@dataclass(frozen=True)
class RankLost(LastWord):
    """A process that shared the fit died or hung. The fit is tried again, as after the worker's own death."""

    cause: str


Outcome = Ready | FitProgress | FitCheckpoint | FoldDone | Failure | RankLost
