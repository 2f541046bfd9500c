"""Features: what a model is given of each window. Adding one is a file and a line in `FEATURES`."""

from datamodules.errors import DataError
from datamodules.features.band_power import BandPower
from datamodules.features.base import Feature
from datamodules.features.connectivity import Connectivity
from datamodules.features.covariance import Covariance
from datamodules.features.grid import Grid
from datamodules.features.mains import Mains
from datamodules.features.markers import Markers
from datamodules.features.quantized import Quantized
from datamodules.features.signal import Bands, Raw
from datamodules.features.spectrum import Spectrum
from datamodules.features.stft import Stft
from datamodules.features.user import UserFeature
from eegsweep_settings import choices, user_code

FEATURES: dict[str, type[Feature]] = {
    "raw": Raw,
    "bands": Bands,
    "covariance": Covariance,
    "band_power": BandPower,
    "spectrum": Spectrum,
    "markers": Markers,
    "connectivity": Connectivity,
    "stft": Stft,
    "grid": Grid,
    "quantized": Quantized,
    "mains": Mains,
}


def feature_class(kind: object) -> type[Feature]:
    """The class of a `features.kind`, which may name a function of the user's."""
    if user_code.is_reference(kind):
        return UserFeature
    if not isinstance(kind, str) or kind not in FEATURES:
        raise DataError(
            f"features.kind: there are no features {kind}. {choices(kind, FEATURES)} "
            "Name your own as my_features.py:function."
        )
    return FEATURES[kind]
