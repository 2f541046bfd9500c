"""Features: what a model is given of each window. Adding one is a file and a line in `FEATURES`."""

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
