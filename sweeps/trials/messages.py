"""What the driver sends to a worker, and what comes back."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from infra.orders import Abort, RankLost, ReplaceWorker, Update
from sweeps.ledger.fits import Fit, FoldDone
from sweeps.spec.config import Config


@dataclass(frozen=True)
class WorkOrder:
    """Some fits of one configuration, which one worker trains one after another."""

    key: str
    """The name of the ledger's folder for the results."""
    config: Config
    fits: tuple[Fit, ...]
    plan_name: str = ""
    """Which of the context's plans the order follows."""
    checkpoints: Mapping[Fit, bytes] = field(default_factory=dict, repr=False)
    """The latest checkpoints of the fits that were started earlier."""
    fingerprint: str | None = None
    """This is stored with each result."""


@dataclass(frozen=True)
class Ready:
    """The worker is ready to train its next fold. Every rank but the first also says this in place of a result."""


@dataclass(frozen=True)
class FitProgress(Update):
    """An update on a running fit. It replaces all earlier updates on that fit. A quick fit sends none."""

    fit: Fit
    started_at: float
    curves: dict[str, list[float]]
    """The values of every epoch so far. After a retry the curves may be shorter than before."""
    usage: dict[str, float]
    """The worker's `memory_mb` and `cpu_percent`; on a GPU, `gpu_memory_mb` and `gpu_percent` too, if measurable."""
    device: str
    node: str
    loss_by_step: dict[int, float] = field(default_factory=dict)


@dataclass(frozen=True)
class FitCheckpoint(Update):
    fit: Fit
    content: bytes = field(repr=False)


@dataclass(frozen=True)
class Failure(Abort):
    cause: str
    fatal: bool = False
    """The cause is in the data or the machine, not in the configuration, so the sweep stops."""
    trace: str = ""


@dataclass(frozen=True)
class GPUFailure(Failure, ReplaceWorker):
    """After a GPU error, every later call to CUDA in the same process fails."""


Outcome = Ready | FitProgress | FitCheckpoint | FoldDone | Failure | RankLost
