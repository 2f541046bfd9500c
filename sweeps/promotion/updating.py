"""Add an audit to the cards of versions that were promoted before it."""

import logging

from infra.errors import InfraError
from infra.model_registry import FilesGone, ModelRegistry
from infra.tracking import Store
from sweeps.analysis.winner import Winner
from sweeps.inference.fetching import CARD, fetch_card
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.ledger.ledger import Ledger
from sweeps.promotion.card import with_audit

log = logging.getLogger("eegsweep")


def update_cards(ledger: Ledger, store: Store) -> None:
    """Update the versions that hold this sweep's winner. If the registry fails, the audit is still kept."""
    winner = Winner(Leaderboard(ledger))
    run_id = (ledger.note("mlflow-runs") or {}).get(winner.best.key)
    if not (run_id and store.exists):
        return
    try:
        with store.reaching():
            registry = ModelRegistry(store)
            for version, description in registry.described(run_id, {"eegsweep.trials": trials_tag(winner)}).items():
                try:
                    card = with_audit(fetch_card(store, version), winner)
                except FilesGone:
                    continue
                registry.replace_file(version, run_id, CARD, card)
                registry.describe(version, with_audit(description, winner, whole=card))
                log.info("The model card of %s now includes this audit.", version)
    except (InfraError, OSError) as error:
        log.warning("The model card was not updated. Run the audit again later, which needs no training. %s", error)


def trials_tag(winner: Winner) -> str:
    return ",".join(map(str, winner.numbers))
