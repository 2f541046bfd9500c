"""Files to signals. Importing this package is cheap: each format's libraries load when a file needs them."""

from datamodules.readers.arrays import signal_from_array
from datamodules.readers.dates import start_time
from datamodules.readers.formats import SUFFIXES, files_of, is_text, open_signal

__all__ = ["SUFFIXES", "files_of", "is_text", "open_signal", "signal_from_array", "start_time"]
