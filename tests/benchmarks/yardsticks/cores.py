"""Train every fold of every configuration, with one process for each core."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import torch

_shared = {}


def _train(config, fold):
    torch.manual_seed(fold)
    windows = _shared["windows"]
    return _shared["train_fold"](windows, config, *windows.folds[fold])


def aurocs(train_fold, windows, configs):
    """Forked processes inherit the imports and the data. They take a fold at a time, so that none ends much later."""
    torch.set_num_threads(1)
    _shared.update(train_fold=train_fold, windows=windows)
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("fork")) as pool:
        trials = [[pool.submit(_train, config, fold) for fold in range(len(windows.folds))] for config in configs]
        return [windows.auroc([fold.result() for fold in trial]) for trial in trials]
