"""Lightning callbacks that a spec names, from the checks to the promoted refit."""

import pytest

import sweeps
from sweeps.ledger.fits import Fit
from tests.sweeping import ledger_of, small_spec

CALLBACKS = """
from pathlib import Path

from pytorch_lightning import Callback

class Tally(Callback):
    def __init__(self, file):
        self.file = Path(file)

    def on_train_epoch_end(self, trainer, module):
        module.log("epochs_seen", trainer.current_epoch + 1.0)
        self.file.write_text(str(trainer.current_epoch + 1))
"""
STOPPER = {"kind": "pytorch_lightning.callbacks:EarlyStopping", "monitor": "val_loss", "patience": 1, "min_delta": 99}


def spec_with(**train):
    model = {"kind": "power_net", "spatial_filters": 2}
    return small_spec(features={"kind": "bands", "bands": "beta"}, model=model, train={"epochs": 6} | train)


def test_callbacks_run_in_every_fold_and_the_refit_stops_where_the_folds_did(
    workspace, tmp_path, monkeypatch, without_ray
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(CALLBACKS)
    tally = {"kind": "mine.py:Tally", "file": str(tmp_path / "epochs.txt")}
    sweeps.run(spec_with(validation_curves=True, callbacks=[STOPPER, tally]), workspace=workspace)
    ledger = ledger_of(workspace)
    assert [ledger.info(ledger.trials[0].key, Fit(fold)).curves["epochs_seen"] for fold in range(3)] == [[1, 2]] * 3
    (tmp_path / "epochs.txt").unlink()
    sweeps.promote("small", "m", force=True, workspace=workspace)
    assert (tmp_path / "epochs.txt").read_text() == "2"


@pytest.mark.parametrize(
    ("callback", "words"),
    [
        (STOPPER, "no subjects are set aside for validation"),
        (STOPPER | {"patients": 3}, "cannot be built from"),
        ({"kind": "pathlib:Path"}, "is not a pytorch_lightning.Callback"),
    ],
)
def test_a_callback_that_cannot_work_is_refused_before_any_trial(workspace, without_ray, callback, words):
    with pytest.raises(sweeps.Refused, match=words):
        sweeps.run(spec_with(callbacks=[callback]), workspace=workspace)
    assert not without_ray
