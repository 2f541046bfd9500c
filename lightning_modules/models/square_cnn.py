"""A comparator in the style of Moghaddari et al. (2020), whose sizes are not known here.

Three blocks of convolution, max pooling and dropout, then two dense layers: the rectangular CNN with square kernels.
"""

from lightning_modules.models.rect_cnn import Rectangles, RectCNN, RectCNNSettings
from lightning_modules.settings import Fraction


class SquareCNNSettings(RectCNNSettings):
    kind: str = "square_cnn"
    kernels: Rectangles = ("3x3",)
    """The kernel size of each block, as time x electrodes. The default is our choice."""
    block_dropout: Fraction = 0.25
    """The dropout probability after each block. The default is our choice."""


class SquareCNN(RectCNN):
    """A CNN with square kernels, in the style of Moghaddari et al. (2020).

    `train.scaling: auto` means `global`.

    Args:
        **keywords: A DataModule's `shape`, the settings of the model `square_cnn`, and those of `train`.

    Example:
        from datamodules import Simulated
        from lightning_modules import SquareCNN

        data = Simulated(path="simulated", features="bands")
        model = SquareCNN(**data.shape, depth=2, filters=[8, 8])
    """

    Settings = SquareCNNSettings
