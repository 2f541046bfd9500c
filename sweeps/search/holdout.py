"""Score a sweep's winner on the subjects that the search never saw."""

import time

from infra.workspace import Workspace
from sweeps.inference.bundle import Bundle
from sweeps.ledger.fits import Fit
from sweeps.ledger.ledger import Ledger
from sweeps.search.dispatch import FixedOrders
from sweeps.search.session import Session
from sweeps.trials.messages import WorkOrder


def open_holdout(ledger: Ledger, workspace: Workspace, ray: Session, screener: Bundle | None) -> None:
    """The opening is recorded first, so that none goes uncounted."""
    winners, openings = ledger.winners(), ledger.note("openings") or []
    numbers = [trial.number for trial in winners]
    if all(opening["trials"] != numbers for opening in openings):
        ledger.put_note("openings", [*openings, {"trials": numbers, "at": time.time()}])
    orders = FixedOrders(ledger, [WorkOrder(trial.key, trial.config, (Fit("holdout"),)) for trial in winners])
    if orders.waiting:
        ray.run(orders, screener)
