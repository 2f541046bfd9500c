"""Looking at a recording's header while a dataset is still being listed."""

from datamodules.errors import DataError
from datamodules.readers import open_signal
from datamodules.readers.signal import Signal
from datamodules.records import ReadHints, Recording


def open_header(recording: Recording, defaults: ReadHints) -> Signal | None:
    """None for an unreadable file. The cohort's checks name it later, where `skip_bad_files` can leave it out."""
    try:
        return open_signal(recording.path, recording.hints.over(defaults))
    except (DataError, OSError):
        return None


def length_seconds(recording: Recording, defaults: ReadHints) -> float | None:
    """When the file's last sample ends, gaps included."""
    signal = open_header(recording, defaults)
    if signal is None:
        return None
    first_sample, start_seconds = signal.runs[-1]
    return start_seconds + (signal.samples - first_sample) / signal.sfreq
