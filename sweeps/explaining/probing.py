"""Train a trial's folds again, and run each on its test excerpts with parts of them swapped."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from datamodules.cohort.folds import TEST, TRAIN
from datamodules.features.bands import Band
from datamodules.preparation.conditioning import Segment
from datamodules.preparation.pipeline import KEPT, WINDOW, Pipeline
from datamodules.preparation.windows import WindowStore
from datamodules.readers.signal import Samples
from infra.waiting import Advance
from lightning_modules.base import EEGModule
from sweeps.explaining.excerpts import Excerpt, fitted_to, read_excerpts
from sweeps.explaining.swapping import BandSwap, ChannelSwap
from sweeps.inference.network import predict_windows
from sweeps.ledger.fits import Fit
from sweeps.ledger.ledger import Trial
from sweeps.ledger.plan import Plan
from sweeps.scoring.units import Floats
from sweeps.trials.context import Context
from sweeps.trials.fold import FoldTraining
from sweeps.trials.messages import WorkOrder

_ORDERS_IN_ALL = 200


@dataclass(frozen=True)
class Probe:
    """The swaps applied to each excerpt.

    They are the same for all the winner's members, so that outputs can be averaged.
    """

    excerpts: list[Excerpt]
    fold: NDArray[np.int64]
    """The fold that tests each excerpt."""
    donors: NDArray[np.int64]
    """(excerpts, orders): the excerpt whose signal is swapped in. The donors cycle through the classes."""
    bands: Sequence[Band]
    channels: list[str]
    orders: dict[str, NDArray[np.int64]]
    """For `bands`, `channels` and `markers`: (excerpts, orders, parts)."""

    @classmethod
    def draw(
        cls, plan: Plan, excerpts: list[Excerpt], bands: Sequence[Band], channels: list[str], n_markers: int
    ) -> "Probe":
        generator, (names, group_of) = np.random.default_rng(plan.spec.seed), plan.task.contrast()
        classes = len(names)
        subjects = np.array([plan.cohort.recordings[one.recording].recording.subject for one in excerpts])
        labels, people = group_of[[one.label for one in excerpts]], np.array([one.person for one in excerpts])
        rounds = math.ceil(_ORDERS_IN_ALL / (classes * len(excerpts)))
        fold, donors = np.zeros(len(excerpts), np.int64), np.zeros((len(excerpts), rounds * classes), np.int64)
        for number in range(plan.splitter.folds_per_repeat()):
            tested, trained = (np.isin(subjects, plan.splitter.subjects(number, role)) for role in (TEST, TRAIN))
            fold[tested] = number
            for label in range(classes):
                # A model is overconfident on its training subjects, so they are donors only if no other test subject
                # is.
                unseen, seen = (
                    generator.permutation(np.flatnonzero(of & (labels == label))) for of in (tested, trained)
                )
                for turn, index in enumerate(np.flatnonzero(tested)):
                    others = unseen[people[unseen] != people[index]]
                    available = others if len(others) else seen
                    donors[index, label::classes] = available[(turn * rounds + np.arange(rounds)) % len(available)]

        def orders_of(parts: int) -> NDArray[np.int64]:
            drawn = generator.random((len(excerpts), rounds, parts)).argsort(axis=2)
            # Each order is followed by its reverse (antithetic sampling), so that either of two parts goes first
            # equally often.
            drawn[:, 1::2] = drawn[:, : rounds - 1 : 2, ::-1]
            return drawn.repeat(classes, axis=1)  # Each order is used with a donor of every class.

        orders = {"bands": orders_of(len(bands)), "channels": orders_of(len(channels)), "markers": orders_of(n_markers)}
        return cls(excerpts, fold, donors, bands, channels, orders)


def probe_trial(context: Context, trial: Trial, probe: Probe, device: str, advance: Advance) -> dict[str, Floats]:
    """Return the outputs: `intact` as (excerpts, outputs), and the others as (excerpts, orders, turns, outputs)."""
    plan = context.plans[""]
    conditioning, classes = plan.pipeline(trial.config).conditioning, plan.cohort.outputs.n_outputs
    swaps: dict[str, BandSwap | ChannelSwap] = {
        "bands": BandSwap(probe.bands, conditioning.sfreq),
        "channels": ChannelSwap(probe.channels, conditioning.channels),
    }
    found = {kind: np.zeros((*probe.orders[kind].shape, classes)) for kind in swaps}
    found["intact"] = np.zeros((len(probe.excerpts), classes))
    for model, signals, tested in trained_folds(context, trial, probe, device, advance):
        for index in tested:
            own = signals[index]
            found["intact"][index] = model.answer(own)
            for number, donor in enumerate(probe.donors[index]):
                donated = fitted_to(signals[donor], own.shape[1])
                for kind, swap in swaps.items():
                    swapped = swap.in_turn(own, donated, probe.orders[kind][index, number])
                    found[kind][index, number] = [model.answer(samples) for samples in swapped]
    return found


def trained_folds(
    context: Context, trial: Trial, probe: Probe, device: str, advance: Advance
) -> Iterator[tuple["FoldModel", list[Samples], NDArray[np.int64]]]:
    """Train each fold, and yield its model, the signals of all excerpts and the indices of its test excerpts."""
    plan = context.plans[""]
    windows = context.windows(WorkOrder(trial.key, trial.config, fits=()))
    signals = read_excerpts(plan.cohort, probe.excerpts, windows.pipeline.conditioning, context.cache())
    for fold in np.unique(probe.fold).tolist():
        training = FoldTraining.prepare(plan, windows, trial.config, Fit(fold))
        training.train(device, callbacks=[], checkpoint=None)
        yield FoldModel(training.module, windows.pipeline, device), signals, np.flatnonzero(probe.fold == fold)
        advance()


class FoldModel:
    def __init__(self, module: EEGModule, pipeline: Pipeline, device: str) -> None:
        windowing = pipeline.windowing.model_copy(update={"overlap": 0.0, "clip_seconds": None})
        self.module, self._device = module, device
        self._pipeline = pipeline.model_copy(update={"windowing": windowing})

    def answer(self, samples: Samples) -> Floats:
        """Return the mean output over the signal's windows, without rejecting any."""
        store = self._store(samples)
        return np.asarray(predict_windows(self.module, store, np.arange(len(store)), self._device).mean(axis=0))

    def features(self, samples: Samples) -> Samples:
        store = self._store(samples)
        return store.gather(np.arange(len(store))).numpy()

    def _store(self, samples: Samples) -> WindowStore:
        pipeline = self._pipeline
        starts = pipeline.windowing.cut(samples.shape[1], pipeline.conditioning.sfreq).ravel()
        table = np.zeros(len(starts), WINDOW)
        table["index"], table["dropped"] = starts, KEPT
        parts = [pipeline.compute([Segment(0.0, samples)], part) for part in pipeline.feature.parts()]
        return WindowStore(pipeline, [table], [parts].__getitem__)
