"""Check that a saved model predicts what its refit predicted, and that its predictions are not constant."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from eegsweep_settings import user_code
from sweeps.errors import Refused
from sweeps.inference.bundle import Bundle
from sweeps.inference.network import Network
from sweeps.ledger.fits import Probe

_SAME, _CONSTANT, _MATERIAL = 1e-3, 1e-6, 0.02
"""Limits on the differences between predictions, as fractions of the largest prediction."""
_LOST_STATE = (
    "Some of its fitted state is not saved. Keep it in buffers, or save it in on_save_checkpoint and restore it in "
    "on_load_checkpoint. A scikit-learn pipeline can be named in model.kind as it is."
)


def verify(bundle: Bundle, probes: Sequence[Probe]) -> None:
    """`probes` has, for each member, some training windows and the refit's own predictions for them."""
    with tempfile.TemporaryDirectory() as folder, user_code.imported_afresh():
        bundle.save(Path(folder))
        loaded = Bundle.load(Path(folder))
        for index, probe in enumerate(probes):
            _verify_member(loaded, index, probe)
    if all(np.ptp(probe.predictions, axis=0).max() <= _CONSTANT * _scale(probe) for probe in probes):
        answer = ", ".join(f"{value:.3g}" for value in probes[0].predictions[0])
        raise Refused(
            f"The model is not registered: after the refit, it gives every subject the same answer ({answer}). "
            "Weaken its regularisation or change train.lr, or promote another trial with --trial."
        )


def _verify_member(loaded: Bundle, index: int, probe: Probe) -> None:
    refusal = f"The model is not registered: once saved and loaded, {loaded.description.members[index].model['kind']}"
    try:
        network = Network(loaded, index)
        predictions = network.predict(probe.windows)
        among_copies = network.predict(np.repeat(probe.windows[:1], len(probe.windows), axis=0))
    except Exception as error:
        raise Refused(f"{refusal} fails with {user_code.describe(error)}. {_LOST_STATE}") from error
    if (difference := np.abs(predictions - probe.predictions).max()) > _SAME * _scale(probe):
        raise Refused(f"{refusal} predicts differently from the refit, by up to {difference:.3g}. {_LOST_STATE}")
    if (difference := np.abs(among_copies[0] - predictions[0]).max()) > _MATERIAL * _scale(probe):
        raise Refused(
            f"{refusal} changes its prediction for a window by {difference:.3g} with the other windows in its batch, "
            "so it would not predict as it was scored. Normalise each window by itself, or keep running statistics."
        )


def _scale(probe: Probe) -> float:
    return float(np.abs(probe.predictions).max())
