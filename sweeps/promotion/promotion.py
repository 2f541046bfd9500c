"""Decide whether a sweep's winner, or another of its trials, may be promoted."""

from infra.tracking import Store
from infra.workspace import Workspace
from sweeps.analysis.results import Conclusion
from sweeps.analysis.winner import Winner
from sweeps.checks.data import check_data, stored_checks
from sweeps.errors import Refused
from sweeps.ledger.ledger import Ledger
from sweeps.promotion.outcome import Promotion
from sweeps.spec.spec import NAME


def check_model_name(name: str) -> None:
    if not NAME.fullmatch(name):
        raise Refused(f"--as: {name!r} cannot name a model. Use letters, digits, dots and hyphens.")


def promote_sweep(
    workspace: Workspace,
    sweep: str,
    name: str,
    *,
    trial: int | None = None,
    force: bool = False,
    champion: bool = False,
    address: str | None = None,
) -> Promotion:
    check_model_name(name)
    store = Store.of(workspace)
    with Ledger.held(workspace, sweep) as ledger:
        if not stored_checks(ledger):
            check_data(ledger, workspace.cache)
        conclusion = Conclusion.of(ledger, workspace)
        winner = conclusion.winner if trial is None and conclusion.winner else Winner(conclusion.board, trial)
        if winner.objections and not force:
            reasons = "".join(f"\n  - {objection}." for objection in winner.objections)
            raise Refused(f"{sweep} is not promoted:{reasons}\n--force overrides this, and is recorded on the version.")
        if not ledger.folds(winner.best.key):
            raise Refused(
                f"Trial {winner.best.number} finished no fold, so even --force cannot promote it. Choose another."
            )
        # This is imported late, so that a refusal does not wait for PyTorch and Ray.
        from sweeps.promotion.registering import register

        return register(conclusion, winner, store, name=name, champion=champion, address=address)
