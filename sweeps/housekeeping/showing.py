"""Which page of the MLflow UI to open first."""

import logging

from infra.errors import InfraError
from infra.tracking import Store
from sweeps.errors import Failed, Refused
from sweeps.housekeeping.status import latest_sweep
from sweeps.ledger.ledger import Ledger
from sweeps.tracking.tracker import sync
from sweeps.tracking.views import EXPERIMENTS_LINK, all_sweeps_link, leaderboard_link

log = logging.getLogger("eegsweep")


def first_page(store: Store, sweep: str | None) -> str:
    """Return the relative link to a sweep's leaderboard: by default the latest sweep's, or else the list of
    experiments.
    """
    if sweep:
        return _leaderboard(store, sweep)
    if not store.workspace.sweep_names():
        return EXPERIMENTS_LINK
    try:
        return _leaderboard(store, latest_sweep(store.workspace))
    except (Failed, InfraError, Refused) as error:
        log.warning("The latest sweep cannot be shown. %s", error)
        return EXPERIMENTS_LINK


def overview_page(store: Store) -> str | None:
    """Return the link to the table of all sweeps, or None unless the workspace has several."""
    try:
        return all_sweeps_link(store) if len(store.workspace.sweep_names()) > 1 else None
    except InfraError:
        return None


def _leaderboard(store: Store, sweep: str) -> str:
    workspace = store.workspace
    plan = Ledger.read(workspace, sweep).plan
    link = leaderboard_link(plan, store)
    if link is None and not workspace.is_running(sweep):
        if store.is_server:  # Subject ids go to a server only when that is asked for.
            raise Refused(f"MLflow at {store} has no leaderboard of {sweep}. `eegsweep sync {sweep}` sends it.")
        with Ledger.held(workspace, sweep) as ledger:
            sync(ledger, store)
        link = leaderboard_link(plan, store)
    if link is None:
        raise Refused(f"{sweep} is running, but MLflow at {store} does not hold it yet. Try again in a few seconds.")
    return link
