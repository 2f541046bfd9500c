"""The sizes of the races. Each is an eegsweep spec, and the yardsticks read the same one."""

from typing import NamedTuple

from tests.benchmarks.yardsticks import space

BATCH_SIZE = 64
BAND_SETS = [
    ["delta"],
    ["theta"],
    ["alpha"],
    ["beta"],
    ["gamma"],
    ["beta", "gamma"],
    ["theta", "alpha", "beta"],
    ["delta", "theta", "alpha", "beta", "gamma"],
]
# Stock does not repeat either: neither side waits for slow trials.
SEARCH = {"sampler": "tpe", "halving": {"min_epochs": 1, "factor": 4}, "repeatable": False}
OVERLAPPING = {"overlap": 0.25}
FRONTAL = {"overlap": 0.0, "channels": ["Fp1", "Fp2"]}  # The two that the STFT CNN was published on.


class Workload(NamedTuple):
    title: str
    data: dict
    features: dict
    model: dict
    lr: float | dict
    folds: int
    epochs: int
    searched_trials: int | None = None
    """By TPE, with pruning and halving where a side has them. Otherwise the whole grid is trained, unpruned."""

    def spec(self, path, seed=0):
        search = {**SEARCH, "trials": self.searched_trials} if self.searched_trials else {"sampler": "grid"}
        return {
            "name": "race",
            "seed": seed,
            "data": {"dataset": "adhd_children", "path": str(path), "window_seconds": 4, **self.data},
            "features": self.features,
            "model": self.model,
            "train": {"epochs": self.epochs, "batch_size": BATCH_SIZE, "lr": self.lr},
            "validation": {"folds": self.folds},
            "search": {**search, "metric": "auroc", "prune": bool(self.searched_trials)},
        }

    def text(self):
        trials = self.searched_trials or len(space.grid(self.spec("")))
        return f"{self.title}: {trials} trials x {self.folds} folds x {self.epochs} epochs"

    def tiny(self):
        """Two trials: the first dimension keeps two options, and the others one."""
        counts = iter([2])

        def cut(value):
            if not isinstance(value, dict):
                return value
            if "choice" in value:
                return {"choice": value["choice"][: next(counts, 1)]}
            return {key: cut(item) for key, item in value.items()}

        cuts = {name: cut(getattr(self, name)) for name in ("features", "model", "lr")}
        return self._replace(**cuts, folds=2, epochs=1, searched_trials=self.searched_trials and 2)


NARROW = Workload(
    "Band sets, filters 16, 8, 16",
    OVERLAPPING,
    {"kind": "bands", "bands": {"choice": BAND_SETS}},
    {"kind": "rect_cnn", "filters": [16, 8, 16]},
    lr=0.001,
    folds=3,
    epochs=2,
)
WIDE = Workload(
    "Band sets, filters 64, 32, 64",
    OVERLAPPING,
    {"kind": "bands", "bands": {"choice": [["beta", "gamma"], ["theta", "alpha"]]}},
    {"kind": "rect_cnn", "filters": [64, 32, 64]},
    lr=0.001,
    folds=3,
    epochs=1,
)
MANY = Workload(
    "STFT CNN",
    FRONTAL,
    {"kind": "stft"},
    {"kind": "stft_cnn", "filters": {"choice": [10, 15, 30, 45, 60]}, "length": {"choice": [5, 10, 20]}},
    lr={"choice": [0.0003, 0.001, 0.003, 0.01]},
    folds=3,
    epochs=1,
)
PRUNING = Workload(
    "A band and a learning rate by TPE, filters 16, 8, 16",
    OVERLAPPING,
    {"kind": "bands", "bands": {"choice": BAND_SETS[:5]}},
    {"kind": "rect_cnn", "filters": [16, 8, 16]},
    lr={"log": [0.0001, 0.01]},
    folds=3,
    epochs=4,
    searched_trials=8,
)
EEGNET = Workload(
    "EEGNet",
    OVERLAPPING,
    {"kind": "bands", "bands": ["whole"]},
    {"kind": "eegnet"},
    lr={"choice": [0.001, 0.003]},
    folds=3,
    epochs=2,
)
