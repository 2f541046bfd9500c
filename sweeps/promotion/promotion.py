"""Decide whether a sweep's winner, or another of its trials, may be promoted."""

from infra.tracking import Store
from infra.workspace import Workspace
from sweeps.analysis import guards
from sweeps.analysis.results import results_of
from sweeps.errors import Refused
from sweeps.ledger.ledger import Ledger, Trial
from sweeps.promotion.outcome import Promotion
from sweeps.spec.spec import NAME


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
    if not NAME.fullmatch(name):
        raise Refused(f"--as: {name!r} cannot name a model. Use letters, digits, dots and hyphens.")
    store = Store.of(workspace)
    with Ledger.held(workspace, sweep) as ledger:
        trials = ledger.winners() if trial is None else [_trial(ledger, trial)]
        results = results_of(ledger, workspace)
        objections = guards.objections(ledger, results, trials)
        if objections and not force:
            reasons = "".join(f"\n  - {objection}." for objection in objections)
            raise Refused(f"{sweep} is not promoted:{reasons}\n--force overrides this, and is recorded on the version.")
        if not ledger.folds(trials[0].key):
            raise Refused(
                f"Trial {trials[0].number} finished no fold, so not even --force can promote it. Pick another."
            )
        # Not before: it imports PyTorch and Ray, which a refusal should not wait for.
        from sweeps.promotion.registering import register

        return register(ledger, results, trials, objections, store, name=name, champion=champion, address=address)


def _trial(ledger: Ledger, number: int) -> Trial:
    if number not in ledger.trials:
        raise Refused(f"--trial: there is no trial {number}. `eegsweep results {ledger.plan.spec.name}` lists them.")
    return ledger.trials[number]
