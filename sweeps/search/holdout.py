"""Score a sweep's winner on the subjects that the search never saw."""

from infra.workspace import Workspace
from sweeps.analysis.openings import record_opening
from sweeps.inference.bundle import Bundle
from sweeps.ledger.fits import Fit
from sweeps.ledger.ledger import Ledger
from sweeps.search.dispatch import FixedOrders
from sweeps.search.session import Session
from sweeps.trials.messages import WorkOrder


def open_holdout(ledger: Ledger, workspace: Workspace, ray: Session, screener: Bundle | None) -> None:
    """The opening is recorded first, so that none goes uncounted."""
    record_opening(ledger, workspace)
    winners = ledger.winners()
    orders = FixedOrders(ledger, [WorkOrder(trial.key, trial.config, (Fit("holdout"),)) for trial in winners])
    if orders.waiting:
        ray.run(orders, screener)
