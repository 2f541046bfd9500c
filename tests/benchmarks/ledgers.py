"""What a finished sweep recorded of its folds."""

from infra.workspace import Workspace
from sweeps.ledger.fits import Fit
from sweeps.ledger.ledger import Ledger


def fold_infos(folder, name):
    """A list for each trial."""
    ledger = Ledger.read(Workspace.find(folder / "runs"), name)
    return [[ledger.info(t.key, Fit(fold)) for fold in ledger.folds(t.key)] for t in ledger.trials.values()]
