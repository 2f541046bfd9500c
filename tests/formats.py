"""One signal, saved in any format by libraries other than the readers under test."""

from pathlib import Path

import numpy as np

FORMATS = ("edf", "bdf", "brainvision", "eeglab", "fif", "mat", "npy", "csv")
SUFFIX = {name: f".{name}" for name in FORMATS} | {"brainvision": ".vhdr", "eeglab": ".set"}


def save_as(format, path_stem, data_uv, channels, sfreq):
    """Saves (channels, samples) and returns the main file.

    Only `npy` needs hints to be read back: `sfreq`, `channel_names` and `unit="uV"`.
    """
    path = Path(f"{path_stem}{SUFFIX[format]}")
    path.parent.mkdir(parents=True, exist_ok=True)
    data_uv, channels = np.asarray(data_uv, float), list(channels)
    if format in ("edf", "bdf"):
        import edfio

        file, signal = (edfio.Edf, edfio.EdfSignal) if format == "edf" else (edfio.Bdf, edfio.BdfSignal)
        rows = zip(data_uv, channels, strict=True)
        signals = [signal(row, sfreq, label=name, physical_dimension="uV") for row, name in rows]
        seconds = data_uv.shape[1] / sfreq
        file(signals, data_record_duration=None if seconds.is_integer() else seconds).write(path)
    elif format == "brainvision":
        import pybv

        pybv.write_brainvision(
            data=data_uv * 1e-6,
            sfreq=sfreq,
            ch_names=channels,
            fname_base=path.stem,
            folder_out=path.parent,
            overwrite=True,
        )
    elif format == "eeglab":
        from eeglabio.raw import export_set

        export_set(str(path), data_uv * 1e-6, sfreq, channels)
    elif format == "fif":
        import mne

        raw = mne.io.RawArray(data_uv * 1e-6, mne.create_info(channels, sfreq, "eeg"), verbose="error")
        raw.save(path, overwrite=True, verbose="error")
    elif format == "mat":
        from scipy.io import savemat

        savemat(path, {"data": data_uv, "sfreq": sfreq, "channels": np.array(channels, object), "unit": "uV"})
    elif format == "npy":
        np.save(path, data_uv)
    else:
        header = ",".join(["time (s)", *(f"{name} (uV)" for name in channels)])
        table = np.column_stack([np.arange(data_uv.shape[1]) / sfreq, data_uv.T])
        np.savetxt(path, table, "%.6f", ",", header=header, comments="")
    return path
