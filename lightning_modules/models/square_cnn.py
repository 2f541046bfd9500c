"""A comparator in the style of Moghaddari et al. (2020), whose sizes are not known here.

Three blocks of convolution, max pooling and dropout, then two dense layers: the rectangular CNN with square kernels.
"""

from lightning_modules.models.rect_cnn import Rectangles, RectCNN, RectCNNSettings
from lightning_modules.settings import Fraction


class SquareCNNSettings(RectCNNSettings):
    kind: str = "square_cnn"
    kernels: Rectangles = ("3x3",)
    block_dropout: Fraction = 0.25


class SquareCNN(RectCNN):
    Settings = SquareCNNSettings
