"""Recordings are read on two threads. Neither that nor any other internal failure may cost a sound file."""

import ast
import errno
import logging
import sys
import warnings

import mne
import numpy as np
import pytest

from datamodules.cohort.reading import Reading, read_all
from datamodules.errors import DataError, InternalReadError
from datamodules.readers import open_signal
from datamodules.records import ReadHints, Recording
from tests.formats import save_as

HINTS = ReadHints(sfreq=100, unit="uV", channel_names=("C3", "C4"))
DATA = np.random.default_rng(0).normal(0, 20, (2, 200))


@pytest.mark.parametrize("dtype", ["<f8", ">f4", "<i2", "u1"])
@pytest.mark.parametrize(("order", "version"), [("C", (1, 0)), ("F", (2, 0)), ("C", (3, 0))])
def test_numpy_files_are_read_without_pythons_parser(tmp_path, monkeypatch, dtype, order, version):
    """It is not safe on threads: python/cpython#106905."""
    data = np.abs(DATA).astype(dtype, order=order)
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array(file, data, version)
    others = {"notes": np.zeros(2, [("age", "i4")]), "day": np.datetime64("2020-01-01"), "ch_names": ["O1", "O2"]}
    np.savez_compressed(tmp_path / "a.npz", data=data, fs=250, **others)
    with monkeypatch.context() as patched:
        patched.delattr(ast, "parse")
        plain, zipped = (open_signal(tmp_path / name, HINTS) for name in ("a.npy", "a.npz"))
    assert (zipped.sfreq, zipped.channels) == (250, ("O1", "O2"))
    for signal in (plain, zipped):
        np.testing.assert_array_equal(signal.read([0, 1], 0, 200), data.astype(np.float32))


@pytest.mark.parametrize(
    ("error", "raised", "message"),
    [
        (SystemError("AST constructor recursion depth mismatch"), InternalReadError, "SystemError: AST"),
        (ImportError("No module named 'h5py'"), InternalReadError, "h5py"),
        (OSError(errno.EMFILE, "Too many open files"), InternalReadError, "Too many open files"),
        (OSError(errno.EIO, "?"), DataError, "cannot be read: Input/output error"),
    ],
)
def test_a_failure_of_the_machine_is_not_called_damage(tmp_path, monkeypatch, error, raised, message):
    def fail(*arguments, **keywords):
        raise error

    recording = Recording(path=save_as("npy", tmp_path / "a", DATA, (), 100), subject="s", hints=HINTS)
    monkeypatch.setattr(np, "memmap", fail)
    with pytest.raises(raised, match=message) as caught:
        (outcome,) = read_all([recording], None)
        assert raised is DataError
        raise outcome
    assert "damaged" not in str(caught.value)


def test_fif_files_are_read_in_silence_and_leave_the_settings_as_they_were(tmp_path, capfd):
    file = save_as("fif", tmp_path / "a", DATA, HINTS.channel_names, 100)
    interval, filters = sys.getswitchinterval(), list(warnings.filters)
    sys.setswitchinterval(1e-5)
    try:
        with mne.use_log_level("info"):
            readings = read_all([Recording(path=file, subject="s")] * 12, None)
            level = logging.getLogger("mne").level
    finally:
        sys.setswitchinterval(interval)
    assert all(isinstance(reading, Reading) for reading in readings)
    assert (capfd.readouterr().out, level, warnings.filters) == ("", logging.INFO, filters)
