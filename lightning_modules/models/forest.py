"""A random forest, grown by scikit-learn and held as flat tensors so that it is saved without pickling."""

from typing import Annotated, Any, Literal

import numpy as np
import torch
from numpy.typing import NDArray
from pydantic import Field, PositiveInt
from torch import Tensor

from eegsweep_settings import later_setting
from lightning_modules.estimator import EstimatorModule
from lightning_modules.settings import ModelSettings

_TABLES = ("roots", "branches", "feature", "threshold", "votes")
_ESTIMATORS = {"classify": "Classifier", "regress": "Regressor"}


class ForestSettings(ModelSettings):
    kind: str = "forest"
    trees: PositiveInt = 100
    """The number of trees."""
    min_split: Annotated[int, Field(ge=2)] = 2
    """The fewest windows that a node needs in order to be split."""
    min_leaf: PositiveInt = 1
    """The fewest windows that a leaf may hold."""
    max_depth: PositiveInt | None = None
    """The greatest depth of a tree. By default there is no limit."""
    max_features: Literal["sqrt", "log2"] | Annotated[float, Field(gt=0, le=1)] = "sqrt"
    """How many features are considered at each split: the square root of their number, its base-2 logarithm, or this
    fraction of them."""
    extra: bool = later_setting(False)
    """Grow extremely randomised trees, each of which sees all the windows and chooses its cut points at random."""


class Forest(EstimatorModule):
    """A random forest or extremely randomised trees, fitted by scikit-learn.

    `train.scaling: auto` means `channel`.

    Args:
        **keywords: A DataModule's `shape`, the settings of the model `forest`, and those of `train`.

    Example:
        from datamodules import Simulated
        from lightning_modules import Forest

        data = Simulated(path="simulated", features="band_power")
        model = Forest(**data.shape, trees=200, min_leaf=5)
    """

    Settings = ForestSettings
    # The nodes of all trees are numbered together. Both branches of a leaf lead back to it.
    roots: Tensor  # (trees,)
    branches: Tensor  # (nodes, 2)
    feature: Tensor  # (nodes,)
    threshold: Tensor  # (nodes,), in double precision as scikit-learn compares
    votes: Tensor  # (nodes, n_outputs): the share of each class, or the mean value
    settings: ForestSettings

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        shape = self.shape
        self.register_buffer("roots", torch.zeros(1, dtype=torch.int64))
        self.register_buffer("branches", torch.zeros(1, 2, dtype=torch.int64))
        self.register_buffer("feature", torch.zeros(1, dtype=torch.int64))
        self.register_buffer("threshold", torch.zeros(1, dtype=torch.float64))
        self.register_buffer("votes", torch.full((1, shape.n_outputs), 1 / shape.n_outputs))
        self.register_load_state_dict_pre_hook(_make_room)  # type: ignore[no-untyped-call]

    def fit_arrays(self, x: NDArray[np.float32], y: NDArray[Any], weights: dict[int, float], seed: int) -> None:
        from sklearn import ensemble

        family = "ExtraTrees" if self.settings.extra else "RandomForest"
        forest = getattr(ensemble, family + _ESTIMATORS[self.shape.task])(
            self.settings.trees,
            min_samples_split=self.settings.min_split,
            min_samples_leaf=self.settings.min_leaf,
            max_depth=self.settings.max_depth,
            max_features=self.settings.max_features,
            random_state=seed,
            n_jobs=torch.get_num_threads(),
        )
        if weights and self.train_settings.balance != "none":
            forest.set_params(class_weight=weights)
        forest.fit(x, y)
        trees = [estimator.tree_ for estimator in forest.estimators_]
        roots = np.cumsum([0] + [tree.node_count for tree in trees[:-1]])
        branches = []
        for root, tree in zip(roots, trees, strict=True):
            children = np.column_stack([tree.children_left, tree.children_right])
            branches.append(root + np.where(children < 0, np.arange(tree.node_count)[:, None], children))
        self.roots = torch.from_numpy(roots)
        self.branches = torch.from_numpy(np.concatenate(branches))
        self.feature = torch.from_numpy(np.concatenate([tree.feature for tree in trees])).clamp_min(0)
        self.threshold = torch.from_numpy(np.concatenate([tree.threshold for tree in trees]))
        self.votes = torch.zeros(len(self.feature), self.shape.n_outputs)
        columns = sorted(weights) or [0]
        self.votes[:, columns] = torch.from_numpy(np.concatenate([tree.value[:, 0] for tree in trees])).float()

    def forward(self, x: Tensor) -> Tensor:
        nodes = self.roots.expand(len(x), -1)  # (batch, trees)
        while True:
            right = x.gather(1, self.feature.take(nodes)) > self.threshold.take(nodes)
            below = self.branches.take(2 * nodes + right)
            if torch.equal(below, nodes):
                break
            nodes = below
        outputs = self.objective.as_outputs(self.votes[nodes].mean(1))
        # A comparison would send NaN down a branch as if it were a number.
        return outputs.masked_fill(x.isnan().any(1, keepdim=True), torch.nan)


def _make_room(forest: Forest, state_dict: dict[str, Tensor], prefix: str, *_: Any) -> None:
    """Resize the buffers before loading, since the number of nodes is known only after the forest is fitted."""
    for name in _TABLES:
        if prefix + name in state_dict:
            setattr(forest, name, torch.empty_like(state_dict[prefix + name], device=forest.device))
