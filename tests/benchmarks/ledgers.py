"""What a finished sweep recorded of its folds."""

from infra.workspace import Workspace
from sweeps.search.ledger import Ledger
from sweeps.trials.records import Step


def fold_infos(folder, name):
    """A list for each trial."""
    ledger = Ledger.read(Workspace.find(folder / "runs"), name)
    return [[ledger.info(t.key, Step(fold)) for fold in ledger.folds(t.key)] for t in ledger.trials.values()]
